import type { BigIntStats, ReadStream, Stats, WriteStream } from 'node:fs';
import type { Operation } from '../../io/operation.ts';
import type { File } from '../../volume/file.ts';
import { setAttributeBits, setTimes } from '../../volume/metadata.ts';
import {
  checkNotAborted,
  decoded,
  toBoolean,
  toEncoding,
  toInteger,
  toLength,
  toMode,
  toOptions,
  toPosition,
  toSignal,
  toTextOptions,
  toTime,
  toViews,
  toWritePosition,
} from '../calls/arguments.ts';
import { readOnlyChange } from '../calls/attributes.ts';
import { withSyscall } from '../calls/errors.ts';
import type { Facade, Returned } from '../calls/runner.ts';
import { toStats } from '../calls/stats.ts';
import type {
  FileData,
  ReadFileOptions,
  ReadResult,
  StatOptions,
  TimeLike,
  TransferOptions,
  WriteFileOptions,
  WriteResult,
} from '../calls/types.ts';
import { watchHandle } from '../mount/finalizers.ts';
import type { Mount } from '../mount/mount.ts';
import { OpenFile } from './open-file.ts';
import {
  type ReadStreamOptions,
  readStream,
  type StreamedFile,
  type WriteStreamOptions,
  writeStream,
} from './streams.ts';
import { writeToFile } from './write-file.ts';

function* readRest(
  file: File,
  encoding: BufferEncoding | undefined,
  signal: AbortSignal | undefined,
): Operation<Buffer | string> {
  checkNotAborted(signal);
  return decoded(yield* file.readFile(), encoding);
}

function* readInto<T>(
  file: File,
  buffers: T,
  views: Uint8Array[],
  at?: number,
): Operation<{ bytesRead: number; buffers: T }> {
  let bytesRead = 0;
  for (const view of views) bytesRead += yield* file.read(view, at === undefined ? at : at + bytesRead);
  return { bytesRead, buffers };
}

function* writeFrom<T>(
  file: File,
  buffers: T,
  views: Uint8Array[],
  at?: number,
): Operation<{ bytesWritten: number; buffers: T }> {
  return { bytesWritten: yield* file.write(Buffer.concat(views), at), buffers };
}

function* changeTimes(file: File, atimeMs: number, mtimeMs: number): Operation {
  yield* file.enter(0);
  yield* setTimes(file.state, file.entry, atimeMs, mtimeMs);
}

function* changeMode(file: File, mode: number): Operation {
  const change = readOnlyChange(yield* file.stat(), mode);
  file.state.checkWritable();
  if (change) yield* setAttributeBits(file.state, file.entry, change.set, change.clear);
}

function* statFile(file: File, bigint: boolean): Operation<Stats | BigIntStats> {
  return toStats(yield* file.stat(), bigint);
}

/** An open file, the same in both facades. Its calls are those of Node's `FileHandle`. */
export abstract class FileBase<F extends Facade> {
  readonly #mount: Mount<F>;
  readonly #open: OpenFile<F>;
  // biome-ignore lint/correctness/noUnusedPrivateClassMembers: it keeps the volume from being finalized.
  readonly #volume: object;

  /** @internal */
  constructor(mount: Mount<F>, volume: object, file: File) {
    this.#mount = mount;
    this.#open = new OpenFile(mount, file);
    this.#volume = volume;
    watchHandle(this, this.#open);
  }

  /** Fills as much of the buffer as the file has. */
  read<T extends ArrayBufferView>(
    buffer: T,
    offset?: number | null,
    length?: number | null,
    position?: number | bigint | null,
  ): Returned<F, ReadResult<T>>;
  read<T extends ArrayBufferView>(buffer: T, options: TransferOptions): Returned<F, ReadResult<T>>;
  read<T extends ArrayBufferView = Buffer>(
    options?: TransferOptions & { buffer?: T },
  ): Returned<F, ReadResult<T>>;
  read(buffer?: unknown, offset?: unknown, length?: unknown, position?: unknown): unknown {
    return this.#open.read(buffer, offset, length, position);
  }

  /** Writes all of the data, or fails. It is on the card after `sync` or `close`. */
  write<T extends ArrayBufferView>(
    buffer: T,
    offset?: number | null,
    length?: number | null,
    position?: number | bigint | null,
  ): Returned<F, WriteResult<T>>;
  write<T extends ArrayBufferView>(buffer: T, options: TransferOptions): Returned<F, WriteResult<T>>;
  write(
    text: string,
    position?: number | bigint | null,
    encoding?: BufferEncoding | null,
  ): Returned<F, WriteResult<string>>;
  write(data: unknown, offset?: unknown, length?: unknown, position?: unknown): unknown {
    return this.#open.write(data, offset, length, position);
  }

  /** Fills the buffers one after another. */
  readv<T extends readonly ArrayBufferView[]>(
    buffers: T,
    position?: number | bigint | null,
  ): Returned<F, { bytesRead: number; buffers: T }> {
    return this.#call('read', (file) => readInto(file, buffers, toViews(buffers), toPosition(position)));
  }

  /** Writes all of the buffers as one, or fails. */
  writev<T extends readonly ArrayBufferView[]>(
    buffers: T,
    position?: number | bigint | null,
  ): Returned<F, { bytesWritten: number; buffers: T }> {
    return this.#call('write', (file) =>
      writeFrom(file, buffers, toViews(buffers), toWritePosition(position)),
    );
  }

  /** The stream closes the file at its end, unless `autoClose` is false. */
  createReadStream(options?: ReadStreamOptions | BufferEncoding): ReadStream {
    return readStream(this.#open.file.path, () => this as StreamedFile, options);
  }

  /** The stream closes the file at its end, unless `autoClose` is false. */
  createWriteStream(options?: WriteStreamOptions | BufferEncoding): WriteStream {
    return writeStream(this.#open.file.path, () => this as StreamedFile, options);
  }

  /** Reads from the file's own position to its end. */
  readFile(options?: (ReadFileOptions & { encoding?: null }) | null): Returned<F, Buffer>;
  readFile(options: (ReadFileOptions & { encoding: BufferEncoding }) | BufferEncoding): Returned<F, string>;
  readFile(options?: ReadFileOptions | BufferEncoding | null): Returned<F, Buffer | string>;
  readFile(options?: unknown): unknown {
    return this.#call('read', (file) => {
      const { encoding, signal } = toTextOptions(options);
      return readRest(file, toEncoding(encoding), toSignal(signal));
    });
  }

  /** Writes at the file's own position. As on Node, it does not truncate. */
  writeFile(data: FileData<F>, options?: WriteFileOptions | BufferEncoding | null): Returned<F, void> {
    return writeToFile(this.#mount, this, this.#open.file, [data, options]);
  }

  /** The same as `writeFile`: only the flags of `open` decide where the data goes. */
  appendFile(data: FileData<F>, options?: WriteFileOptions | BufferEncoding | null): Returned<F, void> {
    return this.writeFile(data, options);
  }

  stat(options?: { bigint?: false }): Returned<F, Stats>;
  stat(options: { bigint: true }): Returned<F, BigIntStats>;
  stat(options?: StatOptions): Returned<F, Stats | BigIntStats>;
  stat(options?: unknown): unknown {
    return this.#call('fstat', (file) => statFile(file, toBoolean('bigint', toOptions(options).bigint)));
  }

  /** Cuts the file, or lengthens it with zeros. Gives up what `preallocate` set aside. */
  truncate(len?: number): Returned<F, void> {
    return this.#call('ftruncate', (file) => file.truncate(toLength(len)));
  }

  /** Syncs the file too. */
  utimes(atime: TimeLike, mtime: TimeLike): Returned<F, void> {
    return this.#call('futime', (file) => {
      const { now } = file.state;
      return changeTimes(file, toTime('atime', atime, now), toTime('mtime', mtime, now));
    });
  }

  /** Sets the read-only attribute unless `mode` lets the owner write. This handle can write as before. */
  chmod(mode: string | number): Returned<F, void> {
    return this.#call('fchmod', (file) => changeMode(file, toMode(mode)));
  }

  /** Sets space aside so that the file can grow to `size` bytes. Its size stays, and `close` frees the rest. */
  preallocate(size: number): Returned<F, void> {
    return this.#call('fallocate', (file) => file.preallocate(toInteger('size', size)));
  }

  /** Puts the file's data, size and times on the card. */
  sync(): Returned<F, void> {
    return this.#open.sync('fsync');
  }

  /** The same as `sync`. */
  datasync(): Returned<F, void> {
    return this.#open.sync('fdatasync');
  }

  /** Syncs and closes. If it fails, the file is closed all the same, and calling it again tries the sync again. */
  close(): Returned<F, void> {
    return this.#mount.run(() => this.#open.close());
  }

  #call<T>(syscall: string, start: (file: File) => Operation<T>): Returned<F, T> {
    const { file } = this.#open;
    return this.#mount.run(() => withSyscall(syscall, file.path, start(file)));
  }
}
