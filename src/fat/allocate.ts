import { BLOCK_SIZE } from '../block/device.ts';
import { corrupt } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { Entry } from '../layout/entry.ts';
import { type Layout, UNKNOWN, volumeFull } from '../layout/layout.ts';
import { FIRST_CLUSTER } from '../layout/table.ts';
import { recordedCluster } from './read-directory.ts';

const LINKS_PER_PAUSE = 256;
/** FSInfo's count is tested against this many samples of the FAT, of this many clusters each. */
const SAMPLES = 16;
const SAMPLE_CLUSTERS = 128;
/** A search for a free cluster takes this many such samples before it reads the whole FAT. */
const SEARCH_SAMPLES = 128;
/** A FAT of up to 128 KiB takes little longer to read than to sample. */
const QUICK_TO_COUNT = 32768;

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
  #sampled = false;
  /** The block of the FAT that was last seen not to be wiped. */
  #soundBlock = 0;

  constructor(layout: Layout) {
    this.#layout = layout;
  }

  *grow(entry: Entry, clusters: number): Operation {
    const layout = this.#layout;
    const wanted = clusters - entry.clusters;
    if (layout.freeCount !== UNKNOWN && wanted > layout.freeCount && wanted > (yield* this.countFree(true)))
      throw volumeFull();
    let last = entry.clusters && (yield* layout.chains.seek(entry, entry.clusters - 1, 1));
    // A chain cut short by another driver's power loss can end in a free cluster.
    if (entry.clusters && !(last && (yield* layout.table.follow(last))))
      throw corrupt('a chain is too short');
    if (last) layout.cache.disk.checkWritable(layout.table.blockOf(last));
    // The record of a file that was empty when it was last stored names no cluster.
    const listed = entry.directory !== undefined && recordedCluster(layout, entry.record) !== 0;
    while (entry.clusters < clusters) {
      if (entry.clusters % LINKS_PER_PAUSE === 0) yield;
      const cluster = yield* this.#findFree(last);
      yield* this.#attach(last, cluster, listed);
      if (!last) entry.first = cluster;
      entry.clusters++;
      last = cluster;
    }
  }

  *growDirectory(directory: Entry): Operation {
    const { cache, chains, table } = this.#layout;
    const last = yield* chains.last(directory);
    cache.disk.checkWritable(table.blockOf(last));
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
    let cluster = clusters ? last && (yield* table.follow(last)) : entry.first;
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
      const next = yield* table.follow(cluster);
      // Stop at a cluster that is free already, is marked bad, or ends the part that stays.
      if (!next || next === table.badMark || cluster === last) break;
      yield* table.setLink(cluster, 0);
      this.#adjustFree(1);
      cluster = next;
    }
    layout.unfinished--;
  }

  *markBad(cluster: number): Operation {
    const { table } = this.#layout;
    const wasFree = !(yield* table.link(cluster));
    yield* table.setLink(cluster, table.badMark);
    if (wasFree) this.#adjustFree(-1);
  }

  /** Unless `exact`, FSInfo's count is believed if it is not low and fits a sample of the FAT. */
  *countFree(exact: boolean): Operation<number> {
    if (!this.#counted && (exact || !(yield* this.#isCountPlausible()))) this.#layout.freeCount = UNKNOWN;
    return yield* this.freeCount();
  }

  /** The count as it stands. The FAT is read only if there is none. */
  *freeCount(): Operation<number> {
    const layout = this.#layout;
    const { table } = layout;
    if (layout.freeCount === UNKNOWN || layout.freeCount > table.clusterCount) {
      this.#setCounted(yield* this.#countBetween(FIRST_CLUSTER, table.limit));
    }
    return layout.freeCount;
  }

  *#isCountPlausible(): Operation<boolean> {
    const { freeCount, table } = this.#layout;
    const share = freeCount / table.clusterCount;
    if (table.clusterCount <= QUICK_TO_COUNT || share < 1 / SAMPLES) return false;
    if (this.#sampled) return true;
    let free = 0;
    for (let sample = 0.5; sample < SAMPLES; sample++) {
      const from = Math.floor((sample / SAMPLES) * (table.clusterCount / SAMPLE_CLUSTERS)) * SAMPLE_CLUSTERS;
      free += yield* this.#countBetween(from, from + SAMPLE_CLUSTERS);
    }
    this.#sampled = Math.abs(free / (SAMPLES * SAMPLE_CLUSTERS) - share) <= 1 / SAMPLES;
    return this.#sampled;
  }

  *#countBetween(from: number, to: number): Operation<number> {
    let free = 0;
    yield* this.#layout.table.scan(from, to, (link) => {
      if (!link) free++;
      return false;
    });
    return free;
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

  /** As `#search`. A wiped block of a closed volume's FAT looks like free space, so its copy has a say. */
  *#findFree(previous: number, requiredBits = 0): Operation<number> {
    const { table, cache, avoided, unclean } = this.#layout;
    for (;;) {
      const cluster = yield* this.#search(previous, requiredBits);
      const first = table.blockOf(cluster);
      const last = table.inOneBlock(cluster, cluster) ? first : first + 1;
      if (unclean || (first === this.#soundBlock && last === first)) return cluster;
      for (let block = first; block <= last; block++) yield* cache.preferCopy(block);
      const { bypassed } = cache.disk.mirror;
      if (!bypassed.has(first) && !bypassed.has(last)) {
        this.#soundBlock = last;
        return cluster;
      }
      avoided.add(cluster);
    }
  }

  /** A free cluster with all of `requiredBits` set: right after `previous`, or else where the last search ended. */
  *#search(previous: number, requiredBits: number): Operation<number> {
    const { table, freeCount, avoided, cache } = this.#layout;
    if (this.#counted && !freeCount) throw volumeFull();
    // The second FAT may be out of date, so it is no guide to what is free.
    const { bypassed } = cache.disk.mirror;
    const fits = (link: number, cluster: number): boolean =>
      !link &&
      (cluster & requiredBits) === requiredBits &&
      !avoided.has(cluster) &&
      !bypassed.has(table.blockOf(cluster));
    const next = previous + 1;
    if (table.contains(next) && fits(yield* table.link(next), next)) return next;
    const from = Math.max(FIRST_CLUSTER, this.lastAllocated + 1);
    const near = Math.min(table.limit, from + QUICK_TO_COUNT);
    const nearby = yield* table.scan(from, near, fits);
    if (nearby < near) return nearby;
    // The hint is missing or stale, and gigabytes in use may follow. Samples find their end without reading it all.
    const stride = Math.max(QUICK_TO_COUNT, Math.ceil((table.limit - near) / SEARCH_SAMPLES));
    for (let end = near; end < table.limit; ) {
      end = Math.min(table.limit, end + stride);
      const sampled = yield* table.scan(end - 1 - ((end - 1) % SAMPLE_CLUSTERS), end, fits);
      if (sampled < end) return sampled;
    }
    const later = yield* table.scan(near, table.limit, fits);
    if (later < table.limit) return later;
    const earlier = yield* table.scan(FIRST_CLUSTER, from, fits);
    if (earlier < from) return earlier;
    if (!requiredBits && !avoided.size && !bypassed.size) this.#setCounted(0);
    throw volumeFull(avoided.size + bypassed.size > 0);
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
