import { endsEarly, hasCode, sdError, withCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { BLOCK_SIZE, type BlockDevice } from './device.ts';
import { MediaWatch } from './media-watch.ts';
import { Mirror } from './mirror.ts';
import { removableViews } from './removable.ts';

/** A search for unwritable blocks stops at this many. A later failure finds more. */
const MOST_FOUND_AT_ONCE = 64;

/** One volume's blocks, numbered from its start. No access leaves them. */
export class Disk {
  readonly blockCount: number;
  /** Present for a card, which can be pulled. */
  readonly media: MediaWatch | undefined;
  mirror = new Mirror();
  /** While a volume is being mounted, what cannot be read is done without, so a read gets a second try. */
  retriesReads = false;
  /** The last write that failed with EIO, until `findUnwritable` has looked into it. */
  failedWrite: { block: number; count: number } | undefined;
  readonly unwritable = new Set<number>();
  /** True while writes may still sit in the device's own buffer. */
  unsynced = false;
  readonly #device: BlockDevice;
  readonly #start: number;
  #syncFailure: unknown;

  constructor(device: BlockDevice, start: number, blockCount: number) {
    const card = removableViews.get(device)?.();
    this.#device = card ?? device;
    this.#start = start;
    this.blockCount = Math.min(blockCount, this.#device.blockCount - start);
    this.media = card && new MediaWatch(card, start);
  }

  /** A card has stored a write by the time that it returns. */
  get needsSync(): boolean {
    return !this.media && this.#device.sync !== undefined;
  }

  load(block: number, into: Uint8Array): Operation {
    return this.transfer('read', block, into);
  }

  store(block: number, data: Uint8Array): Operation {
    this.media?.fingerprints.forget(block, data);
    return this.transfer('write', block, data);
  }

  /** Metadata is what shows whether a card was changed while it was out, so it leaves a fingerprint. */
  *loadMetadata(block: number, into: Uint8Array): Operation {
    if (this.media) yield* this.media.rememberPartitionTable();
    const { mirror } = this;
    if (into.length > BLOCK_SIZE || mirror.copiesOf(block).length === 0) {
      yield* this.load(block, into);
    } else if (!(yield* this.#tryLoad(block, into))) {
      if (yield* this.loadCopy(block, into)) return;
      yield* this.load(block, into);
    }
    this.media?.fingerprints.record(block, into);
    const end = Math.min(mirror.end, block + into.length / BLOCK_SIZE);
    for (let at = Math.max(mirror.start, block); at < end; at++) {
      const bytes = into.subarray((at - block) * BLOCK_SIZE, (at - block + 1) * BLOCK_SIZE);
      if (mirror.bypassed.has(at) || mirror.looksTorn(at, bytes)) yield* this.loadCopy(at, bytes, true);
    }
  }

  /**
   * Reads a mirrored block from a copy. Returns false, with `into` as it was, if there is none to be had. When it
   * is `replacing` a block that was read, the copy must hold links, and differ.
   */
  *loadCopy(block: number, into: Uint8Array, replacing = false): Operation<boolean> {
    const bytes = Buffer.alloc(BLOCK_SIZE);
    for (const copy of this.mirror.copiesOf(block)) {
      if (!(yield* this.#tryLoad(copy, bytes))) continue;
      if (replacing && (bytes.equals(into) || !bytes.some(Boolean) || this.mirror.looksTorn(block, bytes)))
        continue;
      into.set(bytes);
      this.mirror.bypassed.add(block);
      return true;
    }
    return false;
  }

  *storeMetadata(block: number, data: Uint8Array): Operation {
    // Each write stays on one side of the mirrored range.
    const { mirror } = this;
    const edge = block < mirror.start ? mirror.start : mirror.end;
    const beforeEdge = (edge - block) * BLOCK_SIZE;
    if (beforeEdge > 0 && beforeEdge < data.length) {
      yield* this.storeMetadata(block, data.subarray(0, beforeEdge));
      return yield* this.storeMetadata(edge, data.subarray(beforeEdge));
    }
    this.media?.fingerprints.allow(block, data);
    yield* this.transfer('write', block, data);
    this.media?.fingerprints.record(block, data);
    for (const copy of mirror.copiesOf(block)) {
      if (this.unwritable.size === 0) yield* this.transfer('write', copy, data);
      // One dead block in the second FAT must not keep its neighbours from staying in step.
      else {
        for (let at = 0; at < data.length; at += BLOCK_SIZE) {
          if (!this.unwritable.has(copy + at / BLOCK_SIZE))
            yield* this.transfer('write', copy + at / BLOCK_SIZE, data.subarray(at, at + BLOCK_SIZE));
        }
      }
    }
  }

  checkWritable(block: number): void {
    if (this.unwritable.has(block)) {
      throw sdError(
        'EIO',
        `block ${this.#start + block} cannot be written`,
        'the card is failing: copy your files, and replace it',
      );
    }
  }

  /**
   * Returns the blocks of `failedWrite` that go on refusing writes while others take them. Each is tried with
   * what it holds, so nothing changes. Fails if the whole card refuses, since that says nothing about a block.
   */
  *findUnwritable(): Operation<number[]> {
    const { failedWrite } = this;
    const found: number[] = [];
    try {
      if (failedWrite) yield* this.#narrowDown(failedWrite.block, failedWrite.count, found);
    } catch (error) {
      this.failedWrite = failedWrite;
      throw error;
    }
    this.failedWrite = undefined;
    if (failedWrite?.count === 1) this.unwritable.delete(failedWrite.block);
    for (const block of found) this.unwritable.add(block);
    return found;
  }

  *#narrowDown(block: number, count: number, found: number[]): Operation {
    if (found.length >= MOST_FOUND_AT_ONCE || (yield* this.#succeeds(() => this.#rewrite(block, count), 1)))
      return;
    if (count > 1) {
      yield* this.#narrowDown(block, count >> 1, found);
      return yield* this.#narrowDown(block + (count >> 1), count - (count >> 1), found);
    }
    // A block far from this one, and most likely in free space.
    const last = this.blockCount - 1;
    yield* this.#rewrite(block > last * 0.875 ? Math.floor(last * 0.75) : last, 1);
    if (!(yield* this.#succeeds(() => this.#rewrite(block, 1), 1))) found.push(block);
  }

  *#rewrite(block: number, count: number): Operation {
    const bytes = new Uint8Array(count * BLOCK_SIZE);
    yield* this.transfer('read', block, bytes);
    yield* this.transfer('write', block, bytes);
  }

  /** A device that failed to sync may have dropped writes that are no longer cached, so that failure is final. */
  *sync(): Operation {
    if (this.#syncFailure) throw this.#syncFailure;
    try {
      yield this.#device.sync?.();
    } catch (error) {
      this.#syncFailure = withCode(error);
      throw this.#syncFailure;
    }
    this.unsynced = false;
  }

  #tryLoad(block: number, into: Uint8Array): Operation<boolean> {
    return this.#succeeds(() => this.load(block, into), 2);
  }

  /** Returns false if each attempt fails with EIO. */
  *#succeeds(start: () => Operation, attempts: number): Operation<boolean> {
    for (let attempt = 0; attempt < attempts; attempt++) {
      try {
        yield* start();
        return true;
      } catch (error) {
        if (!hasCode(error, 'EIO')) throw error;
      }
    }
    return false;
  }

  /** Tries once more if the card was out and has come back unchanged. */
  protected *transfer(direction: 'read' | 'write', block: number, bytes: Uint8Array): Operation {
    if (block + bytes.length / BLOCK_SIZE > this.blockCount) throw endsEarly(`block ${block}`);
    if (direction === 'write') this.unsynced = this.needsSync;
    const { media } = this;
    for (let retried = false; ; retried = true) {
      if (media?.missing) yield* media.confirm();
      try {
        yield this.#device[direction](this.#start + block, bytes);
        return;
      } catch (error) {
        if (media && (hasCode(error, 'ENOMEDIUM') || hasCode(error, 'ESTALE'))) media.missing = true;
        const isWorthRetry = media?.missing || (this.retriesReads && direction === 'read');
        if (!retried && isWorthRetry) continue;
        const failure = withCode(error);
        if (direction === 'write' && failure.code === 'EIO')
          this.failedWrite = { block, count: bytes.length / BLOCK_SIZE };
        throw failure;
      }
    }
  }
}
