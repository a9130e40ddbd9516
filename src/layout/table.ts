import type { BlockCache } from '../block/cache.ts';
import { BLOCK_SIZE } from '../block/device.ts';
import { readUint, writeUint } from '../io/bytes.ts';
import { corrupt, endsEarly, type SdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';

export const FIRST_CLUSTER = 2;

/** The file allocation table: for each cluster, the next one of its chain. */
export class AllocationTable {
  readonly cache: BlockCache;
  readonly start: number;
  /** Bits that each link takes: 12, 16 or 32. */
  readonly bits: number;
  /** The link that ends a chain, and the mask of a link's bits. The seven values below it end a chain too. */
  readonly endMark: number;
  /** The link of a cluster that must not be used. */
  readonly badMark: number;
  readonly clusterCount: number;
  /** One past the last cluster. */
  readonly limit: number;
  /** How many clusters the volume has beyond `limit`, past the end of its partition or image. */
  missingClusters = 0;

  constructor(cache: BlockCache, start: number, bits: number, endMark: number, clusterCount: number) {
    this.cache = cache;
    this.start = start;
    this.bits = bits;
    this.endMark = endMark;
    this.badMark = endMark - 8;
    this.clusterCount = clusterCount;
    this.limit = clusterCount + FIRST_CLUSTER;
  }

  contains(cluster: number): boolean {
    return cluster >= FIRST_CLUSTER && cluster < this.limit;
  }

  /** The error for a chain that leads to a cluster which is not there. */
  outside(cluster: number, what: string): SdError {
    const isMissing = cluster >= this.limit && cluster < this.limit + this.missingClusters;
    return isMissing ? endsEarly('the file or directory does') : corrupt(what);
  }

  /** The block that holds the start of a cluster's link. */
  blockOf(cluster: number): number {
    return this.start + Math.floor((cluster * this.bits) / (8 * BLOCK_SIZE));
  }

  /** Whether one block write stores the whole of both clusters' links. */
  inOneBlock(a: number, b: number): boolean {
    const lastBit = (Math.max(a, b) + 1) * this.bits - 1;
    return this.blockOf(Math.min(a, b)) === this.start + Math.floor(lastBit / (8 * BLOCK_SIZE));
  }

  *link(cluster: number): Operation<number> {
    const block = this.blockOf(cluster);
    const offset = Math.floor((cluster * this.bits) / 8) % BLOCK_SIZE;
    let bytes = yield* this.cache.read(block, this.blockOf(this.clusterCount) - block + 1);
    if (this.bits > 12) return (readUint(bytes, offset, this.bits / 8) & this.endMark) >>> 0;
    const low = bytes[offset];
    if (offset === BLOCK_SIZE - 1) bytes = yield* this.cache.read(block + 1);
    return ((low | (bytes[(offset + 1) % BLOCK_SIZE] << 8)) >> (cluster & 1 ? 4 : 0)) & 0xfff;
  }

  /** The link of a cluster that is in a chain. If its block has been wiped, that of the second FAT. */
  *follow(cluster: number): Operation<number> {
    const link = yield* this.link(cluster);
    const straddles = !this.inOneBlock(cluster, cluster);
    if (link && !straddles) return link;
    yield* this.cache.preferCopy(this.blockOf(cluster));
    if (straddles) yield* this.cache.preferCopy(this.blockOf(cluster) + 1);
    return yield* this.link(cluster);
  }

  /**
   * Returns the first cluster from `from` up to `to` for which `stopAt` is true, or else `to`. It takes a block
   * of links at a time, where `link` takes an operation for each.
   */
  *scan(from: number, to: number, stopAt: (link: number, cluster: number) => boolean): Operation<number> {
    const { bits, endMark } = this;
    let cluster = from;
    for (; bits === 12 && cluster < to; cluster++)
      if (stopAt(yield* this.link(cluster), cluster)) return cluster;
    const width = bits / 8;
    while (cluster < to) {
      if (cluster > from) yield;
      const block = this.blockOf(cluster);
      const bytes = yield* this.cache.read(block, this.blockOf(this.clusterCount) - block + 1);
      for (let at = (cluster * width) % BLOCK_SIZE; at < BLOCK_SIZE && cluster < to; at += width, cluster++) {
        const high = bits === 32 ? (bytes[at + 2] << 16) | (bytes[at + 3] << 24) : 0;
        if (stopAt(((high | (bytes[at + 1] << 8) | bytes[at]) & endMark) >>> 0, cluster)) return cluster;
      }
    }
    return to;
  }

  /** Keeps the bits that are not the link's: FAT32's top four, and the neighbour's half of a FAT12 byte. */
  *setLink(cluster: number, link: number): Operation {
    const block = this.blockOf(cluster);
    const offset = Math.floor((cluster * this.bits) / 8) % BLOCK_SIZE;
    let bytes = yield* this.cache.edit(block);
    if (this.bits > 12) {
      const width = this.bits / 8;
      writeUint(bytes, offset, width, ((readUint(bytes, offset, width) & ~this.endMark) | link) >>> 0);
      return;
    }
    const odd = cluster & 1;
    bytes[offset] = odd ? (bytes[offset] & 0x0f) | ((link & 0x0f) << 4) : link & 0xff;
    if (offset === BLOCK_SIZE - 1) {
      // The low part always lands first, which lets a directory choose a link that is safe to tear.
      yield* this.cache.flush();
      bytes = yield* this.cache.edit(block + 1);
    }
    const next = (offset + 1) % BLOCK_SIZE;
    bytes[next] = odd ? link >> 4 : (bytes[next] & 0xf0) | (link >> 8);
  }
}
