import { BLOCK_SIZE } from '../block/device.ts';
import { corrupt } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { Entry } from '../layout/entry.ts';
import { type Layout, UNKNOWN, volumeFull } from '../layout/layout.ts';
import { FIRST_CLUSTER } from '../layout/table.ts';

const LINKS_PER_PAUSE = 256;

/** Goes backwards, so that the first block is the one that a small cache still holds. */
export function* clearCluster(layout: Layout, cluster: number): Operation {
  const start = layout.clusterBlock(cluster);
  for (let i = layout.clusterBlocks - 1; i >= 0; i--) yield* layout.cache.edit(start + i, true);
}

/** Takes and frees clusters in the FAT. */
export class FatAllocator {
  /** Where the search for a free cluster goes on. */
  lastAllocated = 0;
  /** FSInfo is out of date. */
  changed = false;
  readonly #layout: Layout;
  /** The layout's free count comes from reading the table, not from FSInfo. */
  #counted = false;

  constructor(layout: Layout) {
    this.#layout = layout;
  }

  *grow(entry: Entry, clusters: number): Operation {
    const layout = this.#layout;
    if (layout.freeCount !== UNKNOWN && clusters - entry.clusters > layout.freeCount) {
      if (!this.#counted) layout.freeCount = UNKNOWN;
      if (clusters - entry.clusters > (yield* this.countFree())) throw volumeFull();
    }
    let last = entry.clusters && (yield* layout.chains.seek(entry, entry.clusters - 1, 1));
    // A chain cut short by another driver's power loss can end in a free cluster.
    if (entry.clusters && !(last && (yield* layout.table.link(last)))) throw corrupt('a chain is too short');
    while (entry.clusters < clusters) {
      if (entry.clusters % LINKS_PER_PAUSE === 0) yield;
      const cluster = yield* this.#findFree(last);
      yield* this.#attach(last, cluster, entry.directory !== undefined);
      if (!last) entry.first = cluster;
      entry.clusters++;
      last = cluster;
    }
  }

  *growDirectory(directory: Entry): Operation {
    const { cache, chains, table } = this.#layout;
    const last = yield* chains.last(directory);
    // A FAT12 link that straddles two blocks can be torn, and a directory has no size to say where it ends.
    // With these bits set, a torn link still reads as the end of the chain.
    const straddles = table.bits === 12 && Math.floor(last * 1.5) % BLOCK_SIZE === BLOCK_SIZE - 1;
    const cluster = yield* this.#findFree(last, straddles ? (last & 1 ? 0x08 : 0xf8) : 0);
    yield* clearCluster(this.#layout, cluster);
    yield* cache.flush();
    yield* this.#attach(last, cluster, true);
    yield* cache.flush();
  }

  *shrink(entry: Entry, clusters: number): Operation {
    const layout = this.#layout;
    const { table } = layout;
    let count = entry.clusters - clusters;
    const last = clusters && (yield* layout.chains.seek(entry, clusters - 1, 1));
    let cluster = clusters ? last && (yield* table.link(last)) : entry.first;
    layout.chains.forget(entry);
    entry.clusters = clusters;
    if (!clusters) entry.first = 0;
    layout.unfinished++;
    if (last && cluster) {
      yield* table.setLink(last, table.endMark);
      yield* layout.cache.flush();
    }
    for (; count > 0 && table.contains(cluster); count--) {
      if (count % LINKS_PER_PAUSE === 0) yield;
      const next = yield* table.link(cluster);
      // Stop at a cluster that is free already, is marked bad, or ends the part that stays.
      if (!next || next === table.badMark || cluster === last) break;
      yield* table.setLink(cluster, 0);
      this.#adjustFree(1);
      cluster = next;
    }
    layout.unfinished--;
  }

  *countFree(): Operation<number> {
    const layout = this.#layout;
    const { table } = layout;
    if (layout.freeCount === UNKNOWN || layout.freeCount > table.clusterCount) {
      let free = 0;
      yield* table.scan(FIRST_CLUSTER, table.limit, (link) => {
        if (!link) free++;
        return false;
      });
      this.#setCounted(free);
    }
    return layout.freeCount;
  }

  #setCounted(free: number): void {
    this.#layout.freeCount = free;
    this.#counted = true;
    this.changed = true;
  }

  #adjustFree(by: number): void {
    if (this.#layout.freeCount !== UNKNOWN) this.#layout.freeCount += by;
    this.changed = true;
  }

  /** A free cluster with all of `requiredBits` set: right after `previous`, or else where the last search ended. */
  *#findFree(previous: number, requiredBits = 0): Operation<number> {
    const { table, freeCount } = this.#layout;
    if (this.#counted && !freeCount) throw volumeFull();
    const fits = (link: number, cluster: number): boolean =>
      !link && (cluster & requiredBits) === requiredBits;
    const next = previous + 1;
    if (table.contains(next) && fits(yield* table.link(next), next)) return next;
    const from = Math.max(FIRST_CLUSTER, this.lastAllocated + 1);
    const later = yield* table.scan(from, table.limit, fits);
    if (later < table.limit) return later;
    const earlier = yield* table.scan(FIRST_CLUSTER, from, fits);
    if (earlier < from) return earlier;
    if (!requiredBits) this.#setCounted(0);
    throw volumeFull();
  }

  /** Makes a free cluster the end of the chain that ends at `previous`, or a chain of its own. */
  *#attach(previous: number, cluster: number, listed: boolean): Operation {
    const layout = this.#layout;
    const { table } = layout;
    layout.unfinished++;
    yield* table.setLink(cluster, table.endMark);
    this.lastAllocated = cluster;
    this.#adjustFree(-1);
    if (previous) {
      // A stored chain must never lead to a cluster that is still stored as free.
      if (listed && !table.inOneBlock(previous, cluster)) yield* layout.cache.flush();
      yield* table.setLink(previous, cluster);
    }
    layout.unfinished--;
  }
}
