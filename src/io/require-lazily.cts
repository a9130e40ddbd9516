// CommonJS, because only `require` loads a module on first use without returning a promise.
module.exports = {
  iconv: () => require('iconv-lite'),
  net: () => require('node:net'),
  readline: () => require('node:readline'),
  stream: () => require('node:stream'),
  workerThreads: () => require('node:worker_threads'),
};
