// writeFile and appendFile, for a path or an open file, with data that is whole or comes in chunks.

import type { Operation } from '../../io/operation.ts';
import type { File } from '../../volume/file.ts';
import { APPEND, CREATE, EXCLUSIVE, TRUNCATE, WRITE } from '../../volume/flags.ts';
import {
  checkNotAborted,
  toBoolean,
  toContent,
  toEncoding,
  toPath,
  toSignal,
  toTextOptions,
  wrongType,
} from '../calls/arguments.ts';
import { callError, withSyscall } from '../calls/errors.ts';
import type { Facade, Returned } from '../calls/runner.ts';
import type { Mount } from '../mount/mount.ts';
import { appendInBatch } from './append-batch.ts';
import { toOpenMode } from './open-flags.ts';

type Chunks = Partial<Iterable<unknown> & AsyncIterable<unknown>>;
type Source = () => Iterator<unknown> | AsyncIterator<unknown>;

interface Settings {
  encoding: BufferEncoding | undefined;
  signal: AbortSignal | undefined;
  flush: boolean;
  flag: unknown;
}

const PLAIN_APPEND = WRITE | CREATE | APPEND;
const REPLACE = WRITE | CREATE | TRUNCATE;
/** The codes that Node's writeFile meets while writing. The others come from opening the file. */
const WRITE_ERRORS = ['ENOSPC', 'EFBIG', 'EIO', 'EBADF'];

function toSettings(options: unknown): Settings {
  const { encoding, signal, flush, flag } = toTextOptions(options);
  return { encoding: toEncoding(encoding), signal: toSignal(signal), flush: toBoolean('flush', flush), flag };
}

function isIterable(data: unknown): data is Chunks {
  if (typeof data !== 'object' || data === null || ArrayBuffer.isView(data)) return false;
  return Symbol.asyncIterator in data || Symbol.iterator in data;
}

/** Finds how the source is read, and returns what starts that. */
function toSource(mount: Mount, chunks: Chunks): Source {
  const start = (mount.runner.facade === 'async' && chunks[Symbol.asyncIterator]) || chunks[Symbol.iterator];
  if (!start)
    throw wrongType('data', 'a string, bytes or a synchronous iterable in the blocking API', chunks);
  // A stream that fails while the file is being opened would end the process. Its iterator reports the error.
  (chunks as Partial<NodeJS.EventEmitter>).on?.('error', () => {});
  return () => Reflect.apply(start, chunks, []);
}

/** The source runs outside the volume's queue, so it may itself read from the volume. */
function* writeChunks(mount: Mount, file: File, source: Source, { encoding, signal }: Settings): Operation {
  const iterator = source();
  for (;;) {
    const step = (yield iterator.next()) as IteratorResult<unknown>;
    if (step.done) return checkNotAborted(signal);
    try {
      checkNotAborted(signal);
      const bytes = toContent(yield step.value, encoding, 'each part of data');
      yield mount.run(() => withSyscall('write', file.path, file.write(bytes)));
    } catch (error) {
      yield* ignoringFailure(() => iterator.return?.());
      throw error;
    }
  }
}

/** For cleaning up after an error, which is the one to report. */
function* ignoringFailure(cleanUp: () => unknown): Operation {
  try {
    yield cleanUp();
  } catch {}
}

function* writePathChunks(
  mount: Mount,
  path: string,
  mode: number,
  source: Source,
  settings: Settings,
): Operation {
  const { core } = mount;
  const replaces = (mode & REPLACE) === REPLACE;
  const exclusive = (mode & EXCLUSIVE) !== 0;
  checkNotAborted(settings.signal);
  const opening = replaces ? core.openUnnamed(path, exclusive) : core.open(path, mode);
  const file = (yield mount.run(() => withSyscall('open', path, opening))) as File;
  try {
    yield* writeChunks(mount, file, source, settings);
    const finishing = replaces ? core.link(file, exclusive) : mount.closeFile(file);
    yield mount.run(() => withSyscall('close', path, finishing));
  } catch (error) {
    yield* ignoringFailure(() => mount.run(() => mount.closeFile(file)));
    throw error;
  }
}

function* writePathBytes(
  { core }: Mount,
  path: string,
  mode: number,
  bytes: Uint8Array,
  settings: Settings,
): Operation {
  checkNotAborted(settings.signal);
  try {
    if ((mode & REPLACE) !== REPLACE) yield* core.appendFile(path, bytes, mode);
    else yield* core.writeFile(path, bytes, (mode & EXCLUSIVE) !== 0);
  } catch (error) {
    throw callError(error, WRITE_ERRORS.includes((error as { code: string })?.code) ? 'write' : 'open', path);
  }
}

export function writeToPath<F extends Facade>(
  mount: Mount<F>,
  volume: object,
  [target, data, options]: unknown[],
  defaultFlag: 'w' | 'a',
): Returned<F, void> {
  try {
    const settings = toSettings(options);
    const mode = toOpenMode(settings.flag ?? defaultFlag);
    const path = toPath(target);
    if (isIterable(data)) {
      return mount.runInterleaved(volume, () =>
        writePathChunks(mount, path, mode, toSource(mount, data), settings),
      );
    }
    const bytes = toContent(data, settings.encoding);
    const write = (content: Uint8Array): Operation => writePathBytes(mount, path, mode, content, settings);
    const canJoin = mount.runner.facade === 'async' && mode === PLAIN_APPEND && !settings.signal;
    if (canJoin) return appendInBatch(mount as Mount<'async'>, path, bytes, write) as Returned<F, void>;
    return mount.run(() => write(bytes));
  } catch (error) {
    return mount.runner.reject(error);
  }
}

function* writeHandleChunks(mount: Mount, file: File, source: Source, settings: Settings): Operation {
  checkNotAborted(settings.signal);
  yield mount.run(() => withSyscall('write', file.path, file.enter(0)));
  yield* writeChunks(mount, file, source, settings);
  if (settings.flush) yield mount.run(() => withSyscall('fsync', file.path, file.sync()));
}

function* writeHandleBytes(file: File, bytes: Uint8Array, settings: Settings): Operation {
  checkNotAborted(settings.signal);
  if (bytes.length > 0) yield* withSyscall('write', file.path, file.write(bytes, undefined, settings.flush));
  else yield* withSyscall('write', file.path, settings.flush ? file.sync() : file.enter(0));
}

export function writeToFile<F extends Facade>(
  mount: Mount<F>,
  handle: object,
  file: File,
  [data, options]: unknown[],
): Returned<F, void> {
  if (isIterable(data))
    return mount.runInterleaved(handle, () =>
      writeHandleChunks(mount, file, toSource(mount, data), toSettings(options)),
    );
  return mount.run(() => {
    const settings = toSettings(options);
    return writeHandleBytes(file, toContent(data, settings.encoding), settings);
  });
}
