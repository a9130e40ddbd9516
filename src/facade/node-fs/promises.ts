// `fs.promises`, for a volume of either facade.

import type { ReadStream, WriteStream } from 'node:fs';
import type { Interface } from 'node:readline';
import { lazy } from '../../io/lazy.ts';
import { runAsync } from '../../io/run.ts';
import { asPromise } from '../calls/callbacks.ts';
import type { Facade } from '../calls/runner.ts';
import { lineReader } from '../file/streams.ts';
import type { Mount } from '../mount/mount.ts';
import { type CopyCalls, copyTree } from '../volume/copy-tree.ts';
import { type Call, fchown, invoke } from './calls.ts';
import type { AnyFile, Descriptors } from './descriptors.ts';

const PATH_CALLS = `access chmod chown copyFile lchmod lchown link lstat lutimes mkdir mkdtemp opendir readdir
  readlink realpath rename rm rmdir stat statfs symlink truncate unlink utimes`.split(/\s+/);
const HANDLE_CALLS = 'chmod datasync read readFile readv stat sync truncate utimes write writev'.split(' ');

/** Calls `write` with the data. A blocking volume cannot wait for an async source, so that is read whole first. */
async function withData(facade: Facade, data: unknown, write: (data: unknown) => unknown): Promise<unknown> {
  if (facade === 'async' || !(Symbol.asyncIterator in Object(data))) return asPromise(() => write(data));
  const chunks: unknown[] = [];
  // A source may use one buffer for all of its chunks.
  for await (const chunk of data as AsyncIterable<unknown>) {
    chunks.push(chunk instanceof Uint8Array ? Buffer.from(chunk) : chunk);
  }
  return asPromise(() => write(chunks));
}

/** Node's `FileHandle`: it has a descriptor, and returns promises on either facade. */
export class FileHandle {
  fd: number;
  readonly #file: AnyFile;
  readonly #facade: Facade;
  readonly #descriptors: Descriptors;

  static {
    for (const name of HANDLE_CALLS) {
      function value(this: FileHandle, ...args: unknown[]): Promise<unknown> {
        return asPromise(() => invoke(this.#file, name, args));
      }
      Object.defineProperty(FileHandle.prototype, name, { value, writable: true, configurable: true });
    }
  }

  constructor(file: AnyFile, facade: Facade, descriptors: Descriptors) {
    this.#file = file;
    this.#facade = facade;
    this.#descriptors = descriptors;
    this.fd = descriptors.add(file, this);
  }

  writeFile(data: unknown, options?: unknown): Promise<unknown> {
    return withData(this.#facade, data, (source) => invoke(this.#file, 'writeFile', [source, options]));
  }

  appendFile(data: unknown, options?: unknown): Promise<unknown> {
    return this.writeFile(data, options);
  }

  chown(uid: unknown, gid: unknown): Promise<void> {
    return asPromise(() => fchown(this.#file, uid, gid));
  }

  createReadStream(options?: object): ReadStream {
    return this.#file.createReadStream(options);
  }

  createWriteStream(options?: object): WriteStream {
    return this.#file.createWriteStream(options);
  }

  readLines(options?: object): Interface {
    return lineReader(this.createReadStream(options));
  }

  readableWebStream({ autoClose = false } = {}): unknown {
    return lazy.stream().Readable.toWeb(this.createReadStream({ autoClose }));
  }

  close(): Promise<void> {
    this.#descriptors.delete(this.fd);
    this.fd = -1;
    return asPromise(() => this.#file.close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export function createPromises(
  volume: object,
  mount: Mount,
  calls: Record<string, Call>,
  descriptors: Descriptors,
): Record<string, Call> {
  const { facade } = mount.runner;
  const promises: Record<string, Call> = {
    async open(...args) {
      const file = await asPromise(() => invoke(volume, 'open', args));
      return new FileHandle(file as AnyFile, facade, descriptors);
    },
    // Run here, so that a blocking volume too can have an async filter.
    cp: (src, dest, options) => runAsync(mount.asCall(copyTree(volume as CopyCalls, src, dest, options))),
    readFile: (path, options) =>
      path instanceof FileHandle
        ? invoke(path, 'readFile', [options])
        : asPromise(() => calls.readFile(path, options)),
  };
  for (const name of ['writeFile', 'appendFile']) {
    promises[name] = (path, data, options) =>
      path instanceof FileHandle
        ? path.writeFile(data, options)
        : withData(facade, data, (source) => calls[name](path, source, options));
  }
  for (const name of PATH_CALLS) promises[name] = (...args) => asPromise(() => calls[name](...args));
  return promises;
}
