import { BLOCK_SIZE, type BlockDevice } from '../block/device.ts';
import { hasCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';

export interface ProbeOptions {
  /** The largest write cache to see through. Default 64 MiB. The probe's time grows with it. */
  cacheBytes?: number;
  /** `total` is in blocks, and grows if the card turns out to need a closer look. */
  onProgress?: (progress: { done: number; total: number }) => void;
}

export interface ProbeResult {
  /** The size that the card declares. */
  blockCount: number;
  /** How many blocks, from the first on, keep their data. */
  usableBlocks: number;
  genuine: boolean;
}

/** Blocks tried in each round. Each round narrows the search by this factor. */
const SAMPLES = 256;
const FLOOD_BLOCKS = 256;

/**
 * Finds where a card's real memory ends. A counterfeit wraps high addresses round to low ones, or drops
 * what is written past its end, perhaps after holding it in a cache for long enough to pass a quick test.
 */
export class CapacityProbe {
  readonly #device: BlockDevice;
  readonly #floodLength: number;
  readonly #onProgress: ProbeOptions['onProgress'];
  /** Keeps an earlier probe's marks from passing for this one's. */
  #salt = Math.floor(Math.random() * 2 ** 32);
  #done = 0;
  #total = 0;

  constructor(device: BlockDevice, cacheBytes: number, onProgress: ProbeOptions['onProgress']) {
    this.#device = device;
    this.#floodLength = cacheBytes && Math.ceil(cacheBytes / BLOCK_SIZE) + SAMPLES;
    this.#onProgress = onProgress;
  }

  *run(): Operation<ProbeResult> {
    const { blockCount } = this.#device;
    const span = yield* this.#findWrap();
    // Every block before `low` is taken to be good, and `high` is bad or the end.
    let low = 0;
    let high = span;
    while (low < high) {
      const blocks = spread(low, high);
      const found = yield* this.#trial(blocks, span);
      const firstBad = blocks.findIndex((block, i) => found[i] !== block);
      if (firstBad < 0) break;
      high = blocks[firstBad];
      if (firstBad > 0) low = blocks[firstBad - 1] + 1;
    }
    return { blockCount, usableBlocks: high, genuine: high === blockCount };
  }

  /** The first power of two that is block 0 under another name, or else the declared size. */
  *#findWrap(): Operation<number> {
    const blocks = [0];
    for (let block = 1; block < this.#device.blockCount; block *= 2) blocks.unshift(block);
    const found = yield* this.#trial(blocks, 0);
    return blocks.findLast((block, i) => block > 0 && found[i] === 0) ?? this.#device.blockCount;
  }

  /** Marks the blocks in order, and returns whose mark each then holds. Puts back what they held, always. */
  *#trial(blocks: number[], floodEnd: number): Operation<number[]> {
    const floodStart = Math.max(floodEnd - this.#floodLength, 0);
    this.#total += blocks.length + floodEnd - floodStart;
    this.#salt++;
    // All are saved before any is marked, since two of them may be the same memory.
    const saved = new Map<number, Uint8Array>();
    for (const block of blocks) {
      const content = new Uint8Array(BLOCK_SIZE);
      if (yield* this.#attempt('read', block, content)) saved.set(block, content);
    }
    const found: number[] = [];
    try {
      for (const block of saved.keys()) yield* this.#attempt('write', block, this.#mark(block));
      yield* this.#flood(floodStart, floodEnd, blocks);
      yield this.#device.sync?.();
      for (const block of blocks) found.push(yield* this.#markIn(block));
    } finally {
      yield* this.#restore(saved, (block) => found[blocks.indexOf(block)] === -1);
    }
    this.#advance(blocks.length);
    return found;
  }

  /** Tries every block before it reports a failure. A block that never took its mark has lost nothing. */
  *#restore(saved: Map<number, Uint8Array>, isDead: (block: number) => boolean): Operation {
    const errors: unknown[] = [];
    for (const [block, content] of saved) {
      try {
        yield this.#device.write(block, content);
      } catch (error) {
        if (!(hasCode(error, 'EIO') && isDead(block))) errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
    yield this.#device.sync?.();
  }

  /** Pushes the marks out of any cache, by writing other blocks' own content back to them. */
  *#flood(start: number, end: number, marked: number[]): Operation {
    const buffer = new Uint8Array(FLOOD_BLOCKS * BLOCK_SIZE);
    for (let block = start; block < end; ) {
      const from = block;
      const stop = Math.min(marked.find((mark) => mark >= from) ?? end, from + FLOOD_BLOCKS, end);
      const content = buffer.subarray(0, (stop - from) * BLOCK_SIZE);
      if (stop > from && (yield* this.#attempt('read', from, content)))
        yield* this.#attempt('write', from, content);
      block = Math.max(stop, from + 1);
      this.#advance(block - from);
    }
  }

  /** Returns false for an I/O error, which some counterfeits give past their real end. */
  *#attempt(method: 'read' | 'write', block: number, bytes: Uint8Array): Operation<boolean> {
    try {
      yield this.#device[method](block, bytes);
      return true;
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
      return false;
    }
  }

  #mark(block: number): Uint8Array {
    const view = new DataView(new ArrayBuffer(BLOCK_SIZE));
    view.setFloat64(0, block);
    for (let at = 8; at < BLOCK_SIZE; at += 4)
      view.setUint32(at, Math.imul(this.#salt + at, 0x9e3779b1) ^ block);
    return new Uint8Array(view.buffer);
  }

  /** The number of the block whose mark `block` holds, or -1. */
  *#markIn(block: number): Operation<number> {
    const content = new Uint8Array(BLOCK_SIZE);
    if (!(yield* this.#attempt('read', block, content))) return -1;
    const owner = new DataView(content.buffer).getFloat64(0);
    return this.#mark(owner).every((byte, i) => byte === content[i]) ? owner : -1;
  }

  #advance(blocks: number): void {
    this.#done += blocks;
    this.#onProgress?.({ done: this.#done, total: this.#total });
  }
}

/** Blocks from `low` to just before `high`, both ends included, evenly spaced and in order. */
function spread(low: number, high: number): number[] {
  const count = Math.min(high - low, SAMPLES);
  const step = (high - 1 - low) / Math.max(count - 1, 1);
  return Array.from({ length: count }, (_, i) => low + Math.round(i * step));
}
