import { types } from 'node:util';
import { BLOCK_SIZE } from '../../block/device.ts';
import { invalid } from '../../io/invalid.ts';
import type { Awaitable, Operation } from '../../io/operation.ts';
import { explain, imageError } from './errors.ts';
import type { System } from './system.ts';

/** Node moves less than 2 GiB in a call. */
const MOST_BYTES_PER_CALL = 2 ** 30;

export function* systemCall<T>(path: string | URL, call: () => Awaitable<T>): Operation<T> {
  try {
    return (yield call()) as T;
  } catch (error) {
    throw explain(error, path);
  }
}

export interface OpenFile {
  system: System;
  path: string | URL;
  fd: number;
  blockCount: number;
  readOnly: boolean;
  unlock: () => void;
}

/** An open image's calls, for either runner. They run one at a time. */
export class ImageFile {
  readonly blockCount: number;
  readonly readOnly: boolean;
  readonly #file: OpenFile;
  #closed = false;
  #unsynced = false;

  constructor(file: OpenFile) {
    this.#file = file;
    this.blockCount = file.blockCount;
    this.readOnly = file.readOnly;
  }

  *read(block: number, into: Uint8Array): Operation {
    this.#checkBlocks(block, 'into', into);
    yield* this.#transfer('read', block, into);
  }

  *write(block: number, data: Uint8Array): Operation {
    this.#checkBlocks(block, 'data', data);
    if (this.readOnly) throw imageError('EROFS', this.#file.path, 'the image is open read-only');
    this.#unsynced = true;
    yield* this.#transfer('write', block, data);
  }

  *sync(): Operation {
    const { system, path, fd } = this.#file;
    this.#checkOpen();
    if (this.#unsynced) yield* systemCall(path, () => system.sync(fd));
    this.#unsynced = false;
  }

  *close(): Operation {
    if (this.#closed) return;
    try {
      yield* this.sync();
    } finally {
      this.#closed = true;
      yield* this.#release();
    }
  }

  /** Closes first, since Linux would refuse a disk to the next writer while it is open here. */
  *#release(): Operation {
    const { system, path, fd, unlock } = this.#file;
    try {
      yield* systemCall(path, () => system.close(fd));
    } finally {
      unlock();
    }
  }

  *#transfer(direction: 'read' | 'write', block: number, bytes: Uint8Array): Operation {
    const { system, path, fd } = this.#file;
    for (let done = 0; done < bytes.length; ) {
      const part = bytes.subarray(done, done + MOST_BYTES_PER_CALL);
      const position = block * BLOCK_SIZE + done;
      const moved = yield* systemCall(path, () => system[direction](fd, part, position));
      if (!moved)
        throw imageError('EIO', path, `it has shrunk since it was opened, and lacks byte ${position}`);
      done += moved;
    }
  }

  #checkOpen(): void {
    if (this.#closed) throw imageError('EBADF', this.#file.path, 'the image is closed', 'open it again');
  }

  #checkBlocks(block: number, name: string, bytes: Uint8Array): void {
    this.#checkOpen();
    if (!Number.isInteger(block) || block < 0) throw invalid('block', 'an integer from 0 up', block);
    if (!types.isUint8Array(bytes)) throw invalid(name, 'a Uint8Array', bytes);
    const count = bytes.length / BLOCK_SIZE;
    if (!Number.isInteger(count)) throw invalid(`${name}.length`, 'a multiple of 512', bytes.length);
    if (block + count <= this.blockCount) return;
    const what = `block ${block} and ${count} from it do not fit its ${this.blockCount} blocks`;
    throw imageError('EINVAL', this.#file.path, what);
  }
}
