// Node's own ReadStream and WriteStream, given a file of a volume in place of the file system.

import fs, { type ReadStream, type WriteStream } from 'node:fs';
import type { Interface } from 'node:readline';
import { lazy } from '../../io/lazy.ts';
import type { Awaitable } from '../../io/operation.ts';
import { toTextOptions, wrongValue } from '../calls/arguments.ts';
import { type Callback, callBack } from '../calls/callbacks.ts';

export interface StreamOptions {
  /** Default 'r' for reading and 'w' for writing. */
  flags?: string | number | undefined;
  encoding?: BufferEncoding | null | undefined;
  /** Ignored: FAT has no permissions. */
  mode?: number | undefined;
  autoClose?: boolean | undefined;
  emitClose?: boolean | undefined;
  /** The position of the first byte. */
  start?: number | undefined;
  highWaterMark?: number | undefined;
  signal?: AbortSignal | undefined;
}

export interface ReadStreamOptions extends StreamOptions {
  /** The position of the last byte. */
  end?: number | undefined;
}

export interface WriteStreamOptions extends StreamOptions {
  /** Has no effect: closing always syncs. */
  flush?: boolean | undefined;
}

type Position = number | null;
type Range = [buffer: Uint8Array, offset: number, length: number, at: Position];

/** @internal */
export interface StreamedFile {
  read(...range: Range): Awaitable<{ bytesRead: number }>;
  write(...range: Range): Awaitable<{ bytesWritten: number }>;
  writev(buffers: Uint8Array[], at: Position): Awaitable<{ bytesWritten: number }>;
  sync(): Awaitable<void>;
  close(): Awaitable<void>;
}

type Open = (flags: string | number) => Awaitable<StreamedFile>;

/** Not a descriptor of any real file, should someone pass `stream.fd` to `node:fs`. */
const NO_DESCRIPTOR = -1;

/**
 * Node's own class. graceful-fs can put a subclass in its place in `node:fs`, which ignores the `fs` option and opens
 * the path on the host.
 * @internal
 */
export function streamClass<Name extends 'ReadStream' | 'WriteStream'>(
  name: Name,
): (this: unknown, path: string, options: object) => InstanceType<(typeof fs)[Name]> {
  return fs[name].prototype.constructor as never;
}

function callbacksFor(open: Open): object {
  let file: StreamedFile;
  return {
    open(_path: string, flags: string | number, _mode: unknown, done: Callback): void {
      const keep = (opened: StreamedFile): [number] => {
        file = opened;
        return [NO_DESCRIPTOR];
      };
      callBack(() => open(flags), done, keep);
    },
    read(_fd: number, ...[buffer, offset, length, at, done]: [...Range, Callback]): void {
      callBack(
        () => file.read(buffer, offset, length, at),
        done,
        ({ bytesRead }) => [bytesRead, buffer],
      );
    },
    write(_fd: number, ...[buffer, offset, length, at, done]: [...Range, Callback]): void {
      callBack(
        () => file.write(buffer, offset, length, at),
        done,
        ({ bytesWritten }) => [bytesWritten, buffer],
      );
    },
    writev(_fd: number, buffers: Uint8Array[], at: Position, done: Callback): void {
      callBack(
        () => file.writev(buffers, at),
        done,
        ({ bytesWritten }) => [bytesWritten, buffers],
      );
    },
    fsync: (_fd: number, done: Callback): void => callBack(() => file.sync(), done),
    close: (_fd: number, done: Callback): void => callBack(() => file.close(), done),
  };
}

function streamOptions(open: Open, options: unknown): object {
  const given = toTextOptions(options);
  if (given.fd !== undefined && given.fd !== null) throw wrongValue('fd', 'left out on a volume', given.fd);
  return { ...given, fs: callbacksFor(open) };
}

/** @internal */
export function readStream(path: string, open: Open, options: unknown): ReadStream {
  return streamClass('ReadStream')(path, streamOptions(open, options));
}

/** @internal */
export function writeStream(path: string, open: Open, options: unknown): WriteStream {
  return streamClass('WriteStream')(path, streamOptions(open, options));
}

/** @internal */
export function lineReader(input: ReadStream): Interface {
  return lazy.readline().createInterface({ input, crlfDelay: Number.POSITIVE_INFINITY });
}
