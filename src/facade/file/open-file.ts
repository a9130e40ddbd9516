import type { Operation } from '../../io/operation.ts';
import { FastPath } from '../../volume/fast-path.ts';
import type { File } from '../../volume/file.ts';
import {
  bytesOf,
  toContent,
  toEncoding,
  toInteger,
  toOptions,
  toPosition,
  toWritePosition,
  wrongType,
} from '../calls/arguments.ts';
import { callError, withSyscall } from '../calls/errors.ts';
import type { Facade, Returned } from '../calls/runner.ts';
import type { ReadResult, WriteResult } from '../calls/types.ts';
import { forgetHandle, type OpenHandle } from '../mount/finalizers.ts';
import type { Mount } from '../mount/mount.ts';

const DEFAULT_READ_BYTES = 16384;

function partOf(view: unknown, offset: unknown, length: unknown): Uint8Array {
  if (!ArrayBuffer.isView(view)) throw wrongType('buffer', 'a Buffer, a typed array or a DataView', view);
  const size = view.byteLength;
  const start = toInteger('offset', offset ?? 0, 0, size);
  return bytesOf(view, start, toInteger('length', length ?? size - start, 0, size - start));
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/** Whether the first argument of `read` is its options, and not a buffer or a mistake for one. */
function isReadOptions(value: unknown): boolean {
  if (!isObject(value)) return value === undefined || value === null;
  return !ArrayBuffer.isView(value) && !Array.isArray(value) && !(value instanceof ArrayBuffer);
}

/** An open file behind the user's handle: it sorts out the overloads of `read` and `write`. */
export class OpenFile<F extends Facade = Facade> implements OpenHandle {
  readonly mount: Mount<F>;
  readonly file: File;
  readonly #fastPath: FastPath;
  #released = false;

  constructor(mount: Mount<F>, file: File) {
    this.mount = mount;
    this.file = file;
    this.#fastPath = new FastPath(file);
  }

  get description(): string {
    return `the file '${this.file.path}'`;
  }

  get dirty(): boolean {
    return this.file.entry.changed === true;
  }

  read(
    buffer: unknown,
    offset: unknown,
    length: unknown,
    position: unknown,
  ): Returned<F, ReadResult<unknown>> {
    const { runner, epoch } = this.mount;
    try {
      if (isReadOptions(buffer)) {
        offset = toOptions(buffer);
        buffer = toOptions(buffer).buffer ?? Buffer.alloc(DEFAULT_READ_BYTES);
      }
      if (isObject(offset)) ({ offset, length, position } = offset);
      const into = partOf(buffer, offset, length);
      const at = toPosition(position);
      if (this.mount.isIdle() && this.#fastPath.read(epoch, into, at)) {
        return runner.resolve({ bytesRead: into.length, buffer });
      }
      return this.#run(this.#read(epoch, buffer, into, at));
    } catch (error) {
      return runner.reject(error);
    }
  }

  write(
    buffer: unknown,
    offset: unknown,
    length: unknown,
    position: unknown,
  ): Returned<F, WriteResult<unknown>> {
    const { runner, epoch } = this.mount;
    try {
      // The overload for strings is (string, position, encoding).
      const isText = typeof buffer === 'string';
      if (!isText && isObject(offset)) ({ offset, length, position } = offset);
      const bytes = isText ? toContent(buffer, toEncoding(length)) : partOf(buffer, offset, length);
      const at = toWritePosition(isText ? offset : position);
      const time = this.file.state.now();
      if (this.mount.isIdleAt(time) && this.#fastPath.write(epoch, bytes, at, time)) {
        return runner.resolve({ bytesWritten: bytes.length, buffer });
      }
      return this.#run(this.#write(epoch, buffer, bytes, at));
    } catch (error) {
      return runner.reject(error);
    }
  }

  sync(syscall: string): Returned<F, void> {
    return this.#run(withSyscall(syscall, this.file.path, this.file.sync()));
  }

  *close(): Operation {
    if (this.#released) return;
    forgetHandle(this);
    yield* withSyscall('close', this.file.path, this.mount.closeFile(this.file));
    this.#released = true;
  }

  #run<T>(transfer: Operation<T>): Returned<F, T> {
    return this.mount.runTransfer(() => transfer);
  }

  // `epoch` is that of the call. By the time that it runs, a later call may have started another.
  *#read(epoch: number, buffer: unknown, into: Uint8Array, at?: number): Operation<ReadResult<unknown>> {
    try {
      if (into.length === 0) yield* this.file.enter(0);
      const bytesRead = into.length > 0 ? yield* this.file.read(into, at) : 0;
      yield* this.#fastPath.learn(epoch, bytesRead, at);
      return { bytesRead, buffer };
    } catch (error) {
      throw callError(error, 'read', this.file.path);
    }
  }

  *#write(epoch: number, buffer: unknown, bytes: Uint8Array, at?: number): Operation<WriteResult<unknown>> {
    try {
      if (bytes.length === 0) yield* this.file.enter(0);
      const bytesWritten = bytes.length > 0 ? yield* this.file.write(bytes, at) : 0;
      yield* this.#fastPath.learn(epoch, bytesWritten, at);
      return { bytesWritten, buffer };
    } catch (error) {
      throw callError(error, 'write', this.file.path);
    }
  }
}
