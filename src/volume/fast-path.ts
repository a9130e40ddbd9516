import type { BlockCache } from '../block/cache.ts';
import { BLOCK_BITS, BLOCK_SIZE } from '../block/device.ts';
import type { Operation } from '../io/operation.ts';
import type { File } from './file.ts';
import { APPEND, READ, SYNC, WRITE } from './flags.ts';

/** Above this, a call's own cost no longer matters. */
const LONGEST_BYTES = 2048;
const LOOK_AHEAD_BLOCKS = 256;

/**
 * Small reads and writes that the cache alone can serve, at a tenth of the cost of an operation.
 *
 * It remembers where one extent of the file lies. That holds for one `epoch`: the caller starts another with
 * anything that could free clusters. `read` and `write` do all or nothing, and say which.
 */
export class FastPath {
  readonly #file: File;
  readonly #cache: BlockCache;
  #epoch = -1;
  /** The extent, in bytes of the file, and its first block. */
  #start = 0;
  #end = 0;
  #block = 0;
  /** A file's clusters can move when a bad block is found. */
  #badBlocks = 0;

  constructor(file: File) {
    this.#file = file;
    this.#cache = file.state.layout.cache;
  }

  /** To be called after `count` bytes were moved by an operation, at `position` or up to the file's own. */
  *learn(epoch: number, count: number, position: number | undefined): Operation {
    const { entry, state } = this.#file;
    if (count === 0 || count > LONGEST_BYTES) return;
    const index = Math.floor((position ?? this.#file.position - 1) / BLOCK_SIZE);
    try {
      const block = yield* state.layout.locate(entry, index, entry.contiguous ? LOOK_AHEAD_BLOCKS : 1);
      if (!block) return;
      this.#epoch = epoch;
      this.#block = block;
      this.#badBlocks = this.#cache.disk.unwritable.size;
      this.#start = index * BLOCK_SIZE;
      this.#end = Math.min(
        this.#start + Math.min(state.layout.run, LOOK_AHEAD_BLOCKS) * BLOCK_SIZE,
        state.layout.maxFileSize,
      );
    } catch {
      // The call itself has succeeded, and the next will meet this fault in its own operation.
    }
  }

  read(epoch: number, into: Uint8Array, position: number | undefined): boolean {
    const file = this.#file;
    const { entry } = file;
    const at = position ?? file.position;
    const end = at + into.length;
    if (!(file.mode & READ) || !this.#covers(epoch, at, end)) return false;
    if (end > entry.size - (entry.unwritten ?? 0)) return false;
    if (!this.#cache.readCached(this.#blockAt(at), at & (BLOCK_SIZE - 1), into)) return false;
    if (position === undefined) file.position = end;
    return true;
  }

  write(epoch: number, data: Uint8Array, position: number | undefined, time: number): boolean {
    const file = this.#file;
    const { entry, state } = file;
    const at = file.mode & APPEND ? entry.size : (position ?? file.position);
    const end = at + data.length;
    if ((file.mode & (WRITE | SYNC)) !== WRITE || !this.#covers(epoch, at, end)) return false;
    if (!state.markedInUse || at > entry.size || entry.unwritten) return false;
    state.markWritten(entry, time);
    if (!this.#cache.writeCached(this.#blockAt(at), at & (BLOCK_SIZE - 1), data, end >= entry.size))
      return false;
    if (end > entry.size) entry.size = end;
    if (position === undefined) file.position = end;
    return true;
  }

  #covers(epoch: number, at: number, end: number): boolean {
    const { media, failedWrite, unwritable } = this.#cache.disk;
    if (epoch !== this.#epoch || media?.mayHaveChanged) return false;
    if (failedWrite || unwritable.size !== this.#badBlocks) return false;
    return at >= this.#start && end > at && end <= this.#end && end - at <= LONGEST_BYTES;
  }

  #blockAt(at: number): number {
    return this.#block + ((at - this.#start) >> BLOCK_BITS);
  }
}
