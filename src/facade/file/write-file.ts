// writeFile and appendFile, for a path or an open file, with data that is whole or comes in parts.
import { Readable } from 'node:stream';
import type { Operation } from '../../io/operation.ts';
import type { File } from '../../volume/file.ts';
import { CREATE, EXCLUSIVE, TRUNCATE, WRITE } from '../../volume/flags.ts';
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
import { callError, during } from '../calls/errors.ts';
import type { Facade, Returned } from '../calls/runner.ts';
import type { Mount } from '../mount/mount.ts';
import { toOpenMode } from './open-flags.ts';

type Parts = Partial<Iterable<unknown> & AsyncIterable<unknown>>;
type Source = () => Iterator<unknown> | AsyncIterator<unknown>;

interface Settings {
  encoding: BufferEncoding | undefined;
  signal: AbortSignal | undefined;
  flush: boolean;
  flag: unknown;
}

const REPLACE = WRITE | CREATE | TRUNCATE;
/** The codes that Node's writeFile meets while writing. The others come from opening the file. */
const WRITE_FAULTS = ['ENOSPC', 'EFBIG', 'EIO', 'EBADF'];

function toSettings(options: unknown): Settings {
  const { encoding, signal, flush, flag } = toTextOptions(options);
  return { encoding: toEncoding(encoding), signal: toSignal(signal), flush: toBoolean('flush', flush), flag };
}

function comesInParts(data: unknown): data is Parts {
  if (typeof data !== 'object' || data === null || ArrayBuffer.isView(data)) return false;
  return Symbol.asyncIterator in data || Symbol.iterator in data;
}

/** Finds how the source is read, and returns what starts that. */
function toSource(mount: Mount, parts: Parts): Source {
  const start = (mount.runner.facade === 'async' && parts[Symbol.asyncIterator]) || parts[Symbol.iterator];
  if (!start) throw wrongType('data', 'a string, bytes or a synchronous iterable in the blocking API', parts);
  // A stream that fails while the file is being opened would end the process. Its iterator reports the error.
  if (parts instanceof Readable) parts.on('error', () => {});
  return () => Reflect.apply(start, parts, []);
}

/** The source runs outside the volume's turn, so it may itself read from the volume. */
function* writeParts(mount: Mount, file: File, source: Source, { encoding, signal }: Settings): Operation {
  const iterator = source();
  for (;;) {
    const step = (yield iterator.next()) as IteratorResult<unknown>;
    if (step.done) return checkNotAborted(signal);
    try {
      checkNotAborted(signal);
      const bytes = toContent(yield step.value, encoding, 'each part of data');
      yield mount.inTurn(() => during('write', file.path, file.write(bytes)));
    } catch (error) {
      yield* ignoringFailure(() => iterator.return?.());
      throw error;
    }
  }
}

/** For tidying up after an error, which is the one to report. */
function* ignoringFailure(tidy: () => unknown): Operation {
  try {
    yield tidy();
  } catch {}
}

function* storeParts(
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
  const opening = replaces ? core.openDraft(path, exclusive) : core.open(path, mode);
  const file = (yield mount.inTurn(() => during('open', path, opening))) as File;
  try {
    yield* writeParts(mount, file, source, settings);
    const finishing = replaces ? core.publishDraft(file, exclusive) : mount.closeFile(file);
    yield mount.inTurn(() => during('close', path, finishing));
  } catch (error) {
    yield* ignoringFailure(() => mount.inTurn(() => mount.closeFile(file)));
    throw error;
  }
}

function* storeWhole(
  { core }: Mount,
  path: string,
  mode: number,
  bytes: Uint8Array,
  settings: Settings,
): Operation {
  checkNotAborted(settings.signal);
  try {
    if ((mode & REPLACE) !== REPLACE) yield* core.appendFile(path, bytes, mode);
    else if (mode & EXCLUSIVE) yield* core.createFile(path, bytes);
    else yield* core.writeFile(path, bytes);
  } catch (error) {
    throw callError(error, WRITE_FAULTS.includes((error as { code: string })?.code) ? 'write' : 'open', path);
  }
}

export function writeToPath<F extends Facade>(
  mount: Mount<F>,
  volume: object,
  [path, data, options]: unknown[],
  defaultFlag: 'w' | 'a',
): Returned<F, void> {
  const start = (): Operation => {
    const settings = toSettings(options);
    const mode = toOpenMode(settings.flag ?? defaultFlag);
    return comesInParts(data)
      ? storeParts(mount, toPath(path), mode, toSource(mount, data), settings)
      : storeWhole(mount, toPath(path), mode, toContent(data, settings.encoding), settings);
  };
  return comesInParts(data) ? mount.inSteps(volume, start) : mount.inTurn(start);
}

function* addParts(mount: Mount, file: File, source: Source, settings: Settings): Operation {
  checkNotAborted(settings.signal);
  yield mount.inTurn(() => during('write', file.path, file.enter(0)));
  yield* writeParts(mount, file, source, settings);
  if (settings.flush) yield mount.inTurn(() => during('fsync', file.path, file.sync()));
}

function* addWhole(file: File, bytes: Uint8Array, settings: Settings): Operation {
  checkNotAborted(settings.signal);
  yield* during<unknown>('write', file.path, bytes.length > 0 ? file.write(bytes) : file.enter(0));
  if (settings.flush) yield* during('fsync', file.path, file.sync());
}

export function writeToFile<F extends Facade>(
  mount: Mount<F>,
  handle: object,
  file: File,
  [data, options]: unknown[],
): Returned<F, void> {
  if (comesInParts(data))
    return mount.inSteps(handle, () => addParts(mount, file, toSource(mount, data), toSettings(options)));
  return mount.inTurn(() => {
    const settings = toSettings(options);
    return addWhole(file, toContent(data, settings.encoding), settings);
  });
}
