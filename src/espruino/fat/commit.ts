// Bringing the card up to date: data and links, then the entry that names them; and to free, the entry first.
import { type Entry, fat } from '../state.ts';
import { change, flush, putSlot } from './cache.ts';
import { blankEntry, touch, updateRecord } from './record.ts';
import { clustersFor, cutChain, freeOrphans, isCluster, locate } from './table.ts';

/** Closed files that are remembered, so that the next `appendFile` need not find them and their ends again. */
const IDLE_ENTRIES = 2;
export const FREE_COUNT_WORD = 122;
export const LAST_ALLOCATED_WORD = 123;

/** Makes an entry the one that stands for its file, and has `settle` look after it. */
export function hold(entry: Entry): void {
  if (!fat.held.includes(entry)) fat.held.push(entry);
}

/** A new entry with no name yet. Unless it gets one, `settle` frees its clusters. */
export function newUnnamed(attributes: number): Entry {
  const unnamed = blankEntry(attributes);
  touch(unnamed);
  hold(unnamed);
  return unnamed;
}

/**
 * Gives a file the content of an unnamed entry, which gets the old content for `settle` to free.
 * @rare
 */
export function adopt(entry: Entry, unnamed: Entry): void {
  const old = { first: entry.first, clusters: entry.clusters };
  Object.assign(entry, {
    first: unnamed.first,
    clusters: unnamed.clusters,
    fileSize: unnamed.fileSize,
    cursor: 0,
  });
  Object.assign(unnamed, old);
  touch(entry);
  hold(entry);
}

/** Queues a changed entry's slot. */
export function commit(entry: Entry): void {
  if (entry.changedAt && entry.id) {
    const record = updateRecord(entry);
    putSlot(entry.id, 0, record);
    entry.changedAt = 0;
  }
}

/** Queues FSInfo if it is out of date, and says so. A board would take minutes to count free clusters anew. */
export function commitSummary(): true | undefined {
  if (fat.summaryChanged && fat.infoBlock && fat.inUse) {
    const bytes = change(fat.infoBlock);
    const words = new Uint32Array(bytes.buffer);
    words[FREE_COUNT_WORD] = fat.freeCount;
    words[LAST_ALLOCATED_WORD] = isCluster(fat.searchFrom - 1) ? fat.searchFrom - 1 : -1;
    fat.summaryChanged = false;
    return true;
  }
}

/**
 * Stores each closed entry and frees the clusters that it does not need: all of them, if it has no name. It does
 * the same for `open`, if given. What fails is taken up again by the next call, and so is all that would write
 * to the card if `mustNotWrite` is set.
 */
export function settle(open?: Entry, mustNotWrite?: unknown): void {
  let idle = 0;
  let at = fat.held.length;
  while (at--) {
    const entry = fat.held[at];
    if (entry.handles && entry !== open) continue;
    commit(entry);
    const needed = entry.id && clustersFor(entry.fileSize);
    // A chain that ends early has nothing to cut.
    if (entry.clusters > needed && (!needed || locate(entry, (needed - 1) * fat.clusterBlocks))) {
      cutChain(entry, needed, needed && (entry.cursor as number));
    }
    if (!entry.handles && (!entry.id || ++idle > IDLE_ENTRIES)) fat.held.splice(at, 1);
  }
  if (mustNotWrite) return;
  if (fat.orphans[0]) freeOrphans();
  commitSummary();
  flush(0);
}
