import loaders from './require-lazily.cts';

/** Modules that are slow to load and seldom needed. A Pi Zero would wait for them at every start. */
export const lazy = loaders as {
  iconv(): typeof import('iconv-lite');
  net(): typeof import('node:net');
  readline(): typeof import('node:readline');
  stream(): typeof import('node:stream');
  workerThreads(): typeof import('node:worker_threads');
};
