// Node's own ReadStream and WriteStream, given a volume in place of the file system.
import { createReadStream, createWriteStream, type ReadStream, type WriteStream } from 'node:fs';
import { toPath, toTextOptions, wrongValue } from '../calls/arguments.ts';
import type { PathLike } from '../calls/types.ts';
import type { FileBase } from '../file/file-base.ts';

export interface StreamOptions {
  /** Default 'r' for reading and 'w' for writing. */
  flags?: string | number;
  encoding?: BufferEncoding;
  /** Ignored: FAT has no permissions. */
  mode?: number;
  autoClose?: boolean;
  emitClose?: boolean;
  /** The position of the first byte. */
  start?: number;
  highWaterMark?: number;
  signal?: AbortSignal;
}

export interface ReadStreamOptions extends StreamOptions {
  /** The position of the last byte. */
  end?: number;
}

export interface WriteStreamOptions extends StreamOptions {
  /** Has no effect: closing always syncs. */
  flush?: boolean;
}

type Handle = FileBase<'async'>;
type Opener = { open(path: string, flags: string | number): Promise<Handle> };
type Callback = (error: unknown, result?: number, buffer?: Uint8Array) => void;
type Transfer = [
  fd: number,
  buffer: Uint8Array,
  offset: number,
  length: number,
  at: number | null,
  done: Callback,
];

/** Not a descriptor of any real file, should someone pass `stream.fd` to `node:fs`. */
const NO_DESCRIPTOR = -1;

// The callback runs outside the promise, so that a listener's exception is not turned into a rejection.
function report<T>(work: Promise<T>, done: Callback, result: (value: T) => [number?, Uint8Array?]): void {
  work.then(
    (value) => process.nextTick(done, null, ...result(value)),
    (error) => process.nextTick(done, error),
  );
}

function callbacksFor(volume: Opener) {
  let file: Handle;
  return {
    open(path: string, flags: string | number, _mode: unknown, done: Callback): void {
      report(volume.open(path, flags), done, (opened) => {
        file = opened;
        return [NO_DESCRIPTOR];
      });
    },
    read(...[, buffer, offset, length, at, done]: Transfer): void {
      report(file.read(buffer, offset, length, at), done, ({ bytesRead }) => [bytesRead, buffer]);
    },
    write(...[, buffer, offset, length, at, done]: Transfer): void {
      report(file.write(buffer, offset, length, at), done, ({ bytesWritten }) => [bytesWritten, buffer]);
    },
    fsync: (_fd: number, done: Callback): void => report(file.sync(), done, () => []),
    close: (_fd: number, done: Callback): void => report(file.close(), done, () => []),
  };
}

function streamOptions(volume: Opener, options: unknown): object {
  const given = toTextOptions(options);
  if (given.fd !== undefined && given.fd !== null) throw wrongValue('fd', 'left out on a volume', given.fd);
  return { ...given, fs: callbacksFor(volume) };
}

export function readStream(volume: Opener, path: PathLike, options: unknown): ReadStream {
  return createReadStream(toPath(path), streamOptions(volume, options));
}

export function writeStream(volume: Opener, path: PathLike, options: unknown): WriteStream {
  return createWriteStream(toPath(path), streamOptions(volume, options));
}
