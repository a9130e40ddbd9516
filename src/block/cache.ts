import type { Operation } from '../io/operation.ts';
import { ready } from '../io/ready.ts';
import { BLOCK_BITS, BLOCK_SIZE } from './device.ts';
import type { Disk } from './disk.ts';
import { ABSENT, DIRTY, type Line, LinePool } from './line-pool.ts';

// A command costs about as long as three blocks, so 128 KiB a command is within 2% of the wire's speed.
const DATA_LINE_BLOCKS = 256;
const METADATA_LINE_BLOCKS = 32;

/**
 * A write-back cache of one volume's blocks, with read-ahead. File data cannot push metadata out of it.
 *
 * Changes may reach the disk at any time and in any order, so whoever needs one stored before another calls
 * `flush` between them. A change that fails to be written stays in the cache, and the next `flush` tries again.
 */
export class BlockCache {
  readonly disk: Disk;
  readonly #metadata: LinePool;
  readonly #data: LinePool;
  #refused = false;

  constructor(disk: Disk, metadataBlocks: number, dataBlocks: number) {
    this.disk = disk;
    this.#data = new LinePool(disk, dataBlocks, DATA_LINE_BLOCKS);
    this.#metadata = new LinePool(
      {
        load: (block, into) => disk.loadMetadata(block, into),
        store: (block, data) => disk.storeMetadata(block, data),
      },
      metadataBlocks,
      METADATA_LINE_BLOCKS,
    );
  }

  get dirty(): boolean {
    return this.#data.dirty || this.#metadata.dirty;
  }

  resizeMetadata(blocks: number): void {
    this.#metadata.resize(blocks);
  }

  holdsMetadata(block: number): boolean {
    return this.#metadata.has(block);
  }

  /** A metadata block, valid until the next call. `ahead` blocks from it on are worth reading with it. */
  read(block: number, ahead = 1): Operation<Uint8Array> {
    const line = this.#metadata.find(block);
    const index = line ? block - line.start : 0;
    return line && line.states[index] !== ABSENT
      ? ready(line.view(index, index + 1))
      : this.#load(block, ahead);
  }

  /** A metadata block to change before the next call. With `blank` it starts as zeros, unread. */
  edit(block: number, blank = false): Operation<Uint8Array> {
    if (this.disk.unwritable.size > 0) this.#refuseUnwritable(block);
    const line = this.#metadata.find(block);
    const index = line ? block - line.start : 0;
    if (blank || !line || line.states[index] === ABSENT) return this.#loadToEdit(block, blank);
    this.#metadata.markDirty(line, index, index + 1);
    return ready(line.view(index, index + 1));
  }

  /** For a block of the FAT that a chain leads into: if it is all zeros, and its copy is not, reads on from the copy. */
  *preferCopy(block: number): Operation {
    const bytes = yield* this.read(block);
    if (!this.#metadata.isDirty(block) && !bytes.some(Boolean)) yield* this.disk.loadCopy(block, bytes, true);
  }

  *#load(block: number, ahead: number): Operation<Uint8Array> {
    const pool = this.#metadata;
    const line = pool.find(block) ?? (yield* pool.allocate(block));
    const index = block - line.start;
    yield* pool.fill(line, index, 1, Math.min(ahead, this.disk.blockCount - block));
    return line.view(index, index + 1);
  }

  *#loadToEdit(block: number, blank: boolean): Operation<Uint8Array> {
    const pool = this.#metadata;
    const line = pool.find(block) ?? (yield* pool.allocate(block));
    const index = block - line.start;
    const bytes = line.view(index, index + 1);
    if (blank) {
      this.#data.drop(block, 1);
      bytes.fill(0);
    } else {
      yield* pool.fill(line, index, 1, 1);
    }
    pool.markDirty(line, index, index + 1);
    return bytes;
  }

  /** Reads file data from consecutive blocks. Returns how many bytes it took on, which is at least one. */
  *readData(block: number, offset: number, into: Uint8Array, ahead: number): Operation<number> {
    const pool = this.#data;
    let line = pool.find(block);
    const cached = line !== undefined && line.states[block - line.start] !== ABSENT;
    const whole = Math.floor(into.length / BLOCK_SIZE);
    if (!cached && offset === 0 && whole * 2 >= pool.lineBlocks) {
      if (pool.dirty) yield* pool.flush();
      yield* this.disk.load(block, into.subarray(0, whole * BLOCK_SIZE));
      return whole * BLOCK_SIZE;
    }
    line ??= yield* pool.allocate(block);
    const index = block - line.start;
    const limit = Math.min(pool.lineBlocks, index + Math.ceil((offset + into.length) / BLOCK_SIZE));
    if (!cached) yield* pool.fill(line, index, limit - index, Math.min(ahead, this.disk.blockCount - block));
    let end = index + 1;
    while (end < limit && line.states[end] !== ABSENT) end++;
    const from = index * BLOCK_SIZE + offset;
    const count = Math.min(into.length, end * BLOCK_SIZE - from);
    into.set(line.bytes.subarray(from, from + count));
    return count;
  }

  /**
   * Writes file data to consecutive blocks. Returns how many bytes it took on, which is at least one.
   * `atEnd` says that the file holds nothing after `data`, so the rest of its last block need not be read.
   */
  *writeData(block: number, offset: number, data: Uint8Array, atEnd: boolean): Operation<number> {
    const pool = this.#data;
    const whole = Math.floor(data.length / BLOCK_SIZE);
    // Joining two large writes is worth a copy only on a card, where each command is slow.
    if (offset === 0 && whole * (this.disk.media ? 1 : 2) >= pool.lineBlocks) {
      this.#metadata.drop(block, whole);
      try {
        yield* this.disk.store(block, data.subarray(0, whole * BLOCK_SIZE));
      } catch (error) {
        // What earlier writes left here has still to be stored, but clean copies may now be out of date.
        pool.dropClean();
        throw error;
      }
      pool.drop(block, whole);
      return whole * BLOCK_SIZE;
    }
    const line = pool.find(block) ?? (yield* pool.allocate(block));
    const index = block - line.start;
    const from = index * BLOCK_SIZE + offset;
    const to = Math.min(from + data.length, line.bytes.length);
    const end = Math.ceil(to / BLOCK_SIZE);
    if (offset > 0 && line.states[index] === ABSENT) yield* pool.fill(line, index, 1, 1);
    if (!atEnd && to % BLOCK_SIZE > 0 && line.states[end - 1] === ABSENT)
      yield* pool.fill(line, end - 1, 1, 1);
    this.#put(line, from, to - from < data.length ? data.subarray(0, to - from) : data);
    // A full line goes out now, so no later call has more than one line a file to wait for.
    if (to === line.bytes.length) yield* pool.writeBack(line);
    return to - from;
  }

  /** `readData` of all of `into`, if that needs no I/O. Otherwise it does nothing and returns false. */
  readCached(block: number, offset: number, into: Uint8Array): boolean {
    const line = this.#data.find(block);
    if (!line) return false;
    const from = (block - line.start) * BLOCK_SIZE + offset;
    const to = from + into.length;
    if (to > line.bytes.length) return false;
    for (let index = block - line.start; index * BLOCK_SIZE < to; index++) {
      if (line.states[index] === ABSENT) return false;
    }
    into.set(line.bytes.subarray(from, to));
    return true;
  }

  /** `writeData` of all of `data`, if that needs no I/O. Otherwise it does nothing and returns false. */
  writeCached(block: number, offset: number, data: Uint8Array, atEnd: boolean): boolean {
    const line = this.#data.find(block);
    if (!line) return false;
    const from = (block - line.start) * BLOCK_SIZE + offset;
    const to = from + data.length;
    if (to >= line.bytes.length || (offset > 0 && line.states[block - line.start] === ABSENT)) return false;
    if (!atEnd && line.states[to >> BLOCK_BITS] === ABSENT) return false;
    this.#put(line, from, data);
    return true;
  }

  /** A last block that is absent has nothing worth keeping after the data. */
  #put(line: Line, from: number, data: Uint8Array): void {
    const to = from + data.length;
    const index = from >> BLOCK_BITS;
    const end = (to + BLOCK_SIZE - 1) >> BLOCK_BITS;
    if (line.states[end - 1] === ABSENT) line.bytes.fill(0, to, end * BLOCK_SIZE);
    line.bytes.set(data, from);
    if (end === index + 1 && line.states[index] === DIRTY) return;
    this.#metadata.drop(line.start + index, end - index);
    this.#data.markDirty(line, index, end);
  }

  flush(): Operation {
    const data = this.#data;
    const metadata = this.#metadata;
    if (this.disk.needsSync || (data.dirty && metadata.dirty)) return this.#flushAll();
    return data.dirty ? data.flush() : metadata.dirty ? metadata.flush() : ready();
  }

  *#flushAll(): Operation {
    if (this.#data.dirty) yield* this.#data.flush();
    if (this.#metadata.dirty) yield* this.#metadata.flush();
    if (this.disk.unsynced) yield* this.disk.sync();
  }

  /** Takes a block of file data out of the cache. Returns it if it had yet to be stored. */
  takeData(block: number): Uint8Array | undefined {
    const line = this.#data.isDirty(block) ? this.#data.find(block) : undefined;
    const bytes = line?.view(block - line.start, block - line.start + 1).slice();
    this.#data.drop(block, 1);
    return bytes;
  }

  /** Forgets a metadata block. Returns true if that loses a change. */
  dropMetadata(block: number): boolean {
    const wasDirty = this.#metadata.isDirty(block);
    this.#metadata.drop(block, 1);
    return wasDirty;
  }

  /** Whether `edit` has refused an unwritable block since this was last asked. */
  takeRefusal(): boolean {
    const refused = this.#refused;
    this.#refused = false;
    return refused;
  }

  /** The caller is stopped half way, just as by a write that fails. */
  #refuseUnwritable(block: number): void {
    if (!this.disk.unwritable.has(block)) return;
    this.#refused = true;
    this.disk.failedWrite = { block, count: 1 };
    this.disk.checkWritable(block);
  }

  /** Forgets file data that another machine may have changed. */
  dropCleanData(): void {
    this.#data.dropClean();
  }
}
