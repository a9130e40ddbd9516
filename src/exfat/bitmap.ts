import { BLOCK_SIZE } from '../block/device.ts';
import { corrupt, hasCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { Entry, Run } from '../layout/entry.ts';
import { type Layout, UNKNOWN } from '../layout/layout.ts';
import { FIRST_CLUSTER } from '../layout/table.ts';

export const BITS_PER_BLOCK = 8 * BLOCK_SIZE;
const LOOK_AHEAD_BLOCKS = 32;
/** More than this many unreadable blocks in a row mean that the card or its wiring has failed. */
const MOST_UNREADABLE = 64;
/** Noise changes between used and free at half of its bits, and real files at far fewer. */
const MOST_CHANGES = BITS_PER_BLOCK / 4;
const ALL_USED = new Uint8Array(BLOCK_SIZE).fill(0xff);
const ONES = Uint8Array.from({ length: 256 }, (_, byte) => byte.toString(2).replaceAll('0', '').length);

/** The first bit from `from` up to `to` that is `value`, or else `to`. */
function findBit(bytes: Uint8Array, from: number, to: number, value: boolean): number {
  const flip = value ? 0 : 0xff;
  for (let bit = from; bit < to; bit = (bit | 7) + 1) {
    const rest = (bytes[bit >> 3] ^ flip) >> (bit & 7);
    if (rest) return Math.min(to, bit + 31 - Math.clz32(rest & -rest));
  }
  return to;
}

/** Sets the bits from `from` up to `to` to `value`, and returns how many of them changed. */
function fillBits(bytes: Uint8Array, from: number, to: number, value: boolean): number {
  let changed = 0;
  for (let bit = from; bit < to; bit = (bit | 7) + 1) {
    const mask = ((1 << Math.min(8, to - bit)) - 1) << (bit & 7);
    const flips = (value ? ~bytes[bit >> 3] : bytes[bit >> 3]) & mask & 0xff;
    bytes[bit >> 3] ^= flips;
    changed += ONES[flips];
  }
  return changed;
}

function countOnes(bytes: Uint8Array, bits: number): number {
  const whole = bits >> 3;
  let count = bits & 7 ? ONES[bytes[whole] & ((1 << (bits & 7)) - 1)] : 0;
  for (let at = 0; at < whole; at++) count += ONES[bytes[at]];
  return count;
}

function isNoise(bytes: Uint8Array): boolean {
  return bytes.reduce((changes, byte) => changes + ONES[(byte ^ (byte >> 1)) & 0x7f], 0) > MOST_CHANGES;
}

/** The allocation bitmap, which alone says whether a cluster is free. It is read through the cache, never whole. */
export class Bitmap {
  /** The clusters that hold it. */
  content: Entry;
  /** A bit has changed since the percentage in use was stored. */
  changed = false;
  /** A mounted volume takes the clusters of an unreadable block to be in use. */
  skipsUnreadable = false;
  /** The error of the last such block. */
  unread: unknown;
  readonly #layout: Layout;
  #unreadableInARow = 0;

  constructor(layout: Layout, content: Entry) {
    this.#layout = layout;
    this.content = content;
  }

  /** The first cluster from `from` up to `to` that is in use, or is free, as `used` asks; or else `to`. */
  *find(from: number, to: number, used: boolean): Operation<number> {
    for (let cluster = from; cluster < to; ) {
      if (cluster > from) yield;
      const bit = (cluster - FIRST_CLUSTER) % BITS_PER_BLOCK;
      const end = Math.min(BITS_PER_BLOCK, bit + to - cluster);
      const found = findBit(yield* this.#readOrSkip(cluster), bit, end, used);
      cluster += found - bit;
      if (found < end) return cluster;
    }
    return to;
  }

  *isUsed(cluster: number): Operation<boolean> {
    return (yield* this.find(cluster, cluster + 1, true)) === cluster;
  }

  /** Marks `count` clusters as in use or as free, and keeps the layout's count of free ones true. */
  *mark(first: number, count: number, used: boolean): Operation {
    const layout = this.#layout;
    for (let cluster = first; cluster < first + count; ) {
      if (cluster > first) yield;
      const bit = (cluster - FIRST_CLUSTER) % BITS_PER_BLOCK;
      const end = Math.min(BITS_PER_BLOCK, bit + first + count - cluster);
      const changed = fillBits(yield* layout.cache.edit(yield* this.#blockOf(cluster)), bit, end, used);
      if (layout.freeCount !== UNKNOWN) layout.freeCount += used ? -changed : changed;
      this.changed = true;
      cluster += end - bit;
    }
  }

  *countFree(): Operation<number> {
    const { clusterCount } = this.#layout.table;
    let free = clusterCount;
    for (let done = 0; done < clusterCount; done += BITS_PER_BLOCK) {
      yield;
      const bytes = yield* this.#readOrSkip(FIRST_CLUSTER + done);
      free -= countOnes(bytes, Math.min(BITS_PER_BLOCK, clusterCount - done));
    }
    return free;
  }

  /**
   * Whether the block that starts at cluster `first` looks destroyed: it is noise, or it is blank and yet the next
   * is not, or the clusters in use run right up to it. `justTaken` is the one cluster that may do so by our doing.
   */
  *looksTorn(first: number, justTaken: number): Operation<boolean> {
    const bytes = yield* this.#readOrSkip(first);
    if (bytes.some(Boolean)) return isNoise(bytes);
    if (first > FIRST_CLUSTER && first - 1 !== justTaken && (yield* this.isUsed(first - 1))) return true;
    const end = Math.min(first + 2 * BITS_PER_BLOCK, this.#layout.table.limit);
    return (yield* this.find(first + BITS_PER_BLOCK, end, true)) < end;
  }

  /** The block with a cluster's bit, valid until the next use of the cache. */
  *read(cluster: number): Operation<Uint8Array> {
    const layout = this.#layout;
    const block = yield* this.#blockOf(cluster);
    const left = Math.ceil((layout.table.clusterCount + FIRST_CLUSTER - cluster) / BITS_PER_BLOCK);
    return yield* layout.cache.read(block, Math.min(left, layout.run));
  }

  /** The clusters whose bits a block holds, if it is one of the bitmap's. */
  *clustersIn(block: number): Operation<Run | undefined> {
    for (let first = FIRST_CLUSTER; first < this.#layout.table.limit; first += BITS_PER_BLOCK) {
      if ((yield* this.#blockOf(first)) === block) return { first, count: BITS_PER_BLOCK };
    }
    return undefined;
  }

  *#readOrSkip(cluster: number): Operation<Uint8Array> {
    try {
      const bytes = yield* this.read(cluster);
      this.#unreadableInARow = 0;
      return bytes;
    } catch (error) {
      if (!this.skipsUnreadable || !hasCode(error, 'EIO') || ++this.#unreadableInARow > MOST_UNREADABLE)
        throw error;
      this.unread = error;
      return ALL_USED;
    }
  }

  *#blockOf(cluster: number): Operation<number> {
    const index = Math.floor((cluster - FIRST_CLUSTER) / BITS_PER_BLOCK);
    const block = yield* this.#layout.locate(this.content, index, LOOK_AHEAD_BLOCKS);
    if (!block) throw corrupt("the allocation bitmap's chain is too short");
    return block;
  }
}
