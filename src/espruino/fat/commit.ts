// Bringing the card up to date: data and links, then the entry that names them; and to free, the entry first.
import { ARCHIVE, DIRECTORY, SLOTS_PER_BLOCK } from '../constants.ts';
import { type Entry, fat } from '../state.ts';
import { flush, load } from './cache.ts';
import { putRecord } from './directory.ts';
import { updateRecord } from './record.ts';
import { clustersFor, cutChain, freeOrphans, locate } from './table.ts';

/** Closed files that are remembered, so that the next `appendFile` need not find them and their ends again. */
const IDLE_ENTRIES = 2;
export const FREE_COUNT_WORD = 122;
export const LAST_ALLOCATED_WORD = 123;

/** Makes an entry the one that stands for its file, and has `settle` look after it. */
export function hold(entry: Entry): void {
  if (!fat.entries.includes(entry)) fat.entries.push(entry);
}

/** Queues a changed entry's slot. */
export function commit(entry: Entry): void {
  if (!entry.changedAt || !entry.id) return;
  const bytes = load(Math.floor(entry.id / SLOTS_PER_BLOCK), true);
  entry.attributes |= ARCHIVE;
  updateRecord(entry);
  putRecord(bytes, entry.id, entry.record);
  entry.changedAt = 0;
}

/** Queues FSInfo. A board would take minutes to count free clusters, so the stored count is kept fresh. */
export function commitSummary(): void {
  if (!fat.summaryChanged || !fat.infoBlock || !fat.inUse) return;
  const bytes = load(fat.infoBlock, true);
  const words = new Uint32Array(bytes.buffer);
  words[FREE_COUNT_WORD] = fat.freeCount;
  words[LAST_ALLOCATED_WORD] =
    fat.searchFrom > 2 && fat.searchFrom <= fat.lastCluster + 1 ? fat.searchFrom - 1 : -1;
  fat.summaryChanged = false;
}

/**
 * Stores each closed entry and frees the clusters that it does not need: all of them, if it has no name. It does
 * the same for `open`, if given. What fails is taken up again by the next call.
 */
export function settle(open?: Entry): void {
  let idle = 0;
  let at = fat.entries.length;
  while (at--) {
    const entry = fat.entries[at];
    if (entry.handles && entry !== open) continue;
    commit(entry);
    const needed = !entry.id ? 0 : entry.attributes & DIRECTORY ? entry.clusters : clustersFor(entry.size);
    if (entry.clusters > needed) {
      // A chain that ends early has nothing to cut.
      if (!needed) cutChain(entry, 0, 0);
      else if (locate(entry, (needed - 1) * fat.clusterBlocks))
        cutChain(entry, needed, entry.cursor as number);
    }
    if (!entry.handles && (!entry.id || ++idle > IDLE_ENTRIES)) fat.entries.splice(at, 1);
  }
  freeOrphans();
  commitSummary();
  flush(0);
}
