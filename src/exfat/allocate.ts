// Content stays one run of clusters, with nothing in the FAT, for as long as it can.
import { BLOCK_SIZE } from '../block/device.ts';
import { writeUint } from '../io/bytes.ts';
import { corrupt, unlessDamaged } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { blockOfEntry, type Entry, type Run } from '../layout/entry.ts';
import { type Layout, UNKNOWN, volumeFull } from '../layout/layout.ts';
import { FIRST_CLUSTER } from '../layout/table.ts';
import { BITS_PER_BLOCK, type Bitmap } from './bitmap.ts';
import { LINKS_PER_BLOCK } from './boot.ts';

/** How many holes new content passes over in the hope of one that takes all of it. */
const HOLES_TRIED = 64;
/** A request this large that meets a small hole is worth counting the free clusters for, before it is begun. */
const WORTH_COUNTING = 256;
const CLUSTERS_PER_STEP = 4096;

export type { Run };

/** Writes a run into the FAT as a chain of its own. */
export function* linkRun({ table, cache }: Layout, { first, count }: Run): Operation {
  const end = first + count;
  for (let cluster = first; cluster < end; ) {
    if (cluster > first) yield;
    const whole = cluster % LINKS_PER_BLOCK === 0 && end - cluster >= LINKS_PER_BLOCK;
    const bytes = yield* cache.edit(table.blockOf(cluster), whole);
    for (let at = (cluster % LINKS_PER_BLOCK) * 4; at < BLOCK_SIZE && cluster < end; at += 4) {
      writeUint(bytes, at, 4, ++cluster < end ? cluster : table.endMark);
    }
  }
}

export function* clearCluster(layout: Layout, cluster: number): Operation {
  const start = layout.clusterBlock(cluster);
  for (let index = 0; index < layout.clusterBlocks; index++) {
    yield;
    yield* layout.cache.edit(start + index, true);
  }
}

/** As `Chains.seek`, but a chain that is broken counts as having ended. */
export function* seekIfSound(layout: Layout, entry: Entry, index: number, wanted: number): Operation<number> {
  return (yield* unlessDamaged(() => layout.chains.seek(entry, index, wanted))) ?? 0;
}

/** Takes and frees clusters in the bitmap, and links them in the FAT where they are not consecutive. */
export class ExfatAllocator {
  readonly #layout: Layout;
  readonly #bitmap: Bitmap;
  /** Where the search for free clusters goes on. */
  #nextFree = FIRST_CLUSTER;
  /** The first cluster of the bitmap's block that last looked sound. */
  #soundBlock = 0;

  constructor(layout: Layout, bitmap: Bitmap) {
    this.#layout = layout;
    this.#bitmap = bitmap;
  }

  *grow(entry: Entry, clusters: number): Operation {
    const layout = this.#layout;
    let last = yield* this.#lastCluster(entry);
    while (entry.clusters < clusters) {
      const wanted = clusters - entry.clusters;
      if (layout.freeCount !== UNKNOWN && wanted > layout.freeCount) throw volumeFull();
      const run = yield* this.#findRun(last, wanted);
      if (wanted - run.count >= WORTH_COUNTING && wanted > (yield* layout.countFree()))
        throw this.#bitmap.unread ?? volumeFull();
      const needsLink = last && (!entry.contiguous || run.first !== last + 1);
      if (needsLink) layout.cache.disk.checkWritable(layout.table.blockOf(last));
      layout.unfinished++;
      yield* this.#take(run);
      yield* this.#attach(entry, last, run);
      layout.unfinished--;
      last = run.first + run.count - 1;
      yield;
    }
  }

  /** Also stores the directory's new size. The root has none, so only its chain says where it ends. */
  *growDirectory(directory: Entry): Operation {
    const layout = this.#layout;
    const { cache } = layout;
    const isRoot = !directory.directory;
    if (layout.freeCount === 0) throw volumeFull();
    if (!isRoot) cache.disk.checkWritable(blockOfEntry(directory));
    const last = isRoot ? yield* layout.chains.last(layout.root) : yield* this.#lastCluster(directory);
    const run = yield* this.#findRun(last, 1);
    layout.unfinished++;
    yield* clearCluster(layout, run.first);
    yield* this.#take(run);
    if (isRoot) {
      yield* linkRun(layout, run);
      yield* cache.flush();
      yield* layout.table.setLink(last, run.first);
    } else {
      // A copy, so that after a failure nothing is listed in a cluster that the stored size leaves out.
      const grown = { ...directory, unwritten: 0 };
      // Other drivers follow a directory's chain past its size, so the zeros must be there before the link.
      if (last && !grown.contiguous) yield* cache.flush();
      yield* this.#attach(grown, last, run);
      grown.size = grown.clusters * layout.clusterBlocks * BLOCK_SIZE;
      yield* cache.flush();
      yield* layout.update(grown);
      Object.assign(directory, grown);
    }
    layout.unfinished--;
    yield* cache.flush();
  }

  *shrink(entry: Entry, clusters: number): Operation {
    const layout = this.#layout;
    const tail = { ...entry, clusters: entry.clusters - clusters, cursorIndex: 0 };
    const last = clusters && (yield* seekIfSound(layout, entry, clusters - 1, 1));
    if (clusters) {
      // The tail of a chain that loops may run through the part that stays, so it is left for a check.
      const sound = last && (yield* seekIfSound(layout, entry, entry.clusters - 1, 1));
      tail.first = sound && (yield* layout.chains.seek(entry, clusters, 1));
    }
    layout.chains.forget(entry);
    entry.clusters = clusters;
    if (!clusters) entry.first = 0;
    layout.unfinished++;
    if (last && !entry.contiguous) {
      yield* layout.table.setLink(last, layout.table.endMark);
      yield* layout.cache.flush();
    }
    yield* this.free(tail);
    layout.unfinished--;
  }

  /** Frees content as far as it goes. A cluster that is free already shows that the rest is not its own. */
  *free(content: Entry): Operation {
    const { chains } = this.#layout;
    chains.forget(content);
    try {
      for (let index = 0; index < content.clusters; ) {
        const left = content.clusters - index;
        const first = yield* seekIfSound(this.#layout, content, index, left);
        if (!first) break;
        const end = first + Math.min(left, chains.span);
        const usedEnd = yield* this.#bitmap.find(first, end, false);
        yield* this.#bitmap.mark(first, usedEnd - first, false);
        if (usedEnd < end) break;
        index += end - first;
        yield;
      }
    } finally {
      chains.forget(content);
    }
  }

  /** The free clusters that start at `first`, up to `wanted` of them. */
  *#runAt(first: number, wanted: number): Operation<Run> {
    const { avoided, table } = this.#layout;
    let end = yield* this.#bitmap.find(first, Math.min(first + wanted, table.limit), true);
    for (let cluster = first; avoided.size > 0 && cluster < end; cluster++)
      if (avoided.has(cluster)) end = cluster;
    return { first, count: end - first };
  }

  /** The first cluster from `from` up to `to` that can be given out, or else `to`. */
  *#nextFreeCluster(from: number, to: number): Operation<number> {
    let cluster = yield* this.#bitmap.find(from, to, false);
    while (cluster < to && this.#layout.avoided.has(cluster))
      cluster = yield* this.#bitmap.find(cluster + 1, to, false);
    return cluster;
  }

  /** As `#search`, but a block of the bitmap that looks torn is first put right from the directories. */
  *#findRun(last: number, wanted: number): Operation<Run> {
    const layout = this.#layout;
    const run = yield* this.#search(last, wanted);
    const start = run.first - ((run.first - FIRST_CLUSTER) % BITS_PER_BLOCK);
    for (let first = start; layout.scanOwnership && first < run.first + run.count; first += BITS_PER_BLOCK) {
      if (first !== this.#soundBlock && (yield* this.#bitmap.looksTorn(first, this.#nextFree - 1))) {
        yield* layout.scanOwnership();
        layout.scanOwnership = undefined;
        return yield* this.#search(last, wanted);
      }
      this.#soundBlock = first;
    }
    return run;
  }

  /** Up to `wanted` free clusters: right after `last` if possible, or else from where the last search ended. */
  *#search(last: number, wanted: number): Operation<Run> {
    const { limit } = this.#layout.table;
    this.#bitmap.unread = undefined;
    const adjoining = last ? yield* this.#runAt(last + 1, wanted) : undefined;
    if (adjoining?.count) return adjoining;
    let first = yield* this.#nextFreeCluster(this.#nextFree, limit);
    if (first === limit) {
      first = yield* this.#nextFreeCluster(FIRST_CLUSTER, this.#nextFree);
      if (first === this.#nextFree) {
        if (this.#bitmap.unread) throw this.#bitmap.unread;
        if (!this.#layout.avoided.size) this.#layout.freeCount = 0;
        throw volumeFull(this.#layout.avoided.size > 0);
      }
    }
    const nearest = yield* this.#runAt(first, wanted);
    // Its bit could be read a moment ago.
    if (nearest.count === 0) throw this.#bitmap.unread;
    let run = nearest;
    for (let tried = 0; !last && run.count > 0 && run.count < wanted && tried < HOLES_TRIED; tried++) {
      const from = run.first + run.count;
      const next = yield* this.#nextFreeCluster(from, Math.min(limit, from + CLUSTERS_PER_STEP));
      run = yield* this.#runAt(next, wanted);
    }
    return run.count === wanted ? run : nearest;
  }

  *#take(run: Run): Operation {
    yield* this.#bitmap.mark(run.first, run.count, true);
    this.#nextFree = run.first + run.count;
  }

  /** Adds a run that has been taken to an entry's content, which ends at `last`. */
  *#attach(entry: Entry, last: number, run: Run): Operation {
    const layout = this.#layout;
    const { table } = layout;
    if (!last) {
      entry.first = run.first;
      entry.contiguous = true;
    } else if (!entry.contiguous || run.first !== last + 1) {
      // Until the stored entry drops its flag, which is after a flush, nobody looks at these links.
      if (entry.contiguous) yield* linkRun(layout, { first: entry.first, count: entry.clusters });
      yield* linkRun(layout, run);
      // The links of free clusters are stale, and would lead a PC that follows a stored chain into other files.
      const together = table.inOneBlock(last, run.first) && table.inOneBlock(last, run.first + run.count - 1);
      if (!entry.contiguous && entry.directory && !together) yield* layout.cache.flush();
      yield* table.setLink(last, run.first);
      entry.contiguous = false;
    }
    entry.clusters += run.count;
  }

  *#lastCluster(entry: Entry): Operation<number> {
    if (!entry.clusters) return 0;
    const last = yield* this.#layout.chains.seek(entry, entry.clusters - 1, 1);
    if (!last) throw corrupt('a chain is too short');
    // Otherwise the search for a free cluster could come upon this one.
    if (!(yield* this.#bitmap.isUsed(last))) throw corrupt(`cluster ${last} is in use, but marked as free`);
    return last;
  }
}
