// A block that refuses writes would stay dirty in the cache, and fail every later flush. So the call after a failed
// write finds such blocks. File data moves to another cluster. Metadata cannot move, so the change to it is given up.
import { BLOCK_SIZE } from '../block/device.ts';
import { hasCode, sdError, unlessDamaged, unlessUnreadable } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { blockOfEntry, type Entry, isDirectory } from '../layout/entry.ts';
import { type Layout, UNKNOWN } from '../layout/layout.ts';
import { writtenBytes } from './content.ts';
import type { LiveEntry } from './live-entries.ts';
import type { VolumeState } from './state.ts';

/** How often moving data may meet further bad blocks before the file's changes are given up. */
const MOST_ROUNDS = 8;

/** Unstored file data, taken out of the cache, by its block. */
type Rescued = Map<number, Uint8Array>;

function readStored(layout: Layout, { directory, slot }: Entry): Operation<Entry | undefined> {
  return unlessUnreadable(() => unlessDamaged(() => layout.readEntry(directory as Entry, slot)));
}

/** The file goes back to how it was last stored. Its handles fail from here on. */
function abandon(state: VolumeState, entry: LiveEntry, losesData: boolean): void {
  const what = `the card has a bad block, and what was not yet stored of ${entry.name || 'the file'} is lost`;
  state.abandon(
    entry,
    sdError('EIO', what, 'the card is failing: copy your files, and replace it'),
    losesData,
  );
}

/** Whether all of an entry's clusters are still allocated and linked, though the `dropped` blocks were not stored. */
function* keepsClusters(layout: Layout, entry: LiveEntry, dropped: number[]): Operation<boolean> {
  const { table } = layout;
  let missing = entry.clusters;
  for (const run of yield* layout.chains.runs(entry)) {
    const [from, to] = [table.blockOf(run.first), table.blockOf(run.first + run.count - 1)];
    // exFAT leaves old links in place, so those that a dropped block had replaced may still seem whole.
    const mayBeStale = layout.type === 'exfat' && !entry.contiguous && entry.changed;
    if (mayBeStale && dropped.some((block) => block >= from && block <= to)) return false;
    if (yield* layout.findFree(run)) return false;
    missing -= run.count;
  }
  return missing === 0;
}

/** Cancels whatever was to follow a change that is not going to be stored. Returns true if it cancels a removal. */
function cancelPending({ pending, ownership }: VolumeState, dropped: number[]): boolean {
  const isDropped = (entry: Entry): boolean => dropped.includes(blockOfEntry(entry));
  if (pending.restore && isDropped(pending.restore)) pending.restore = undefined;
  const staying = pending.batch.filter(isDropped);
  pending.batch = pending.batch.filter((entry) => !isDropped(entry));
  for (const { first, clusters } of staying) if (clusters > 0) ownership.crossLinked.add(first);
  if (!pending.removal) return staying.length > 0;
  const { entry, movedDirectory } = pending.removal;
  // If only ".." is left wrong, the directory's old name can still go.
  const goesOn = movedDirectory && !isDropped(movedDirectory) && !isDropped(entry);
  pending.removal = goesOn ? { entry } : undefined;
  // The name stays, perhaps beside a new one.
  if (isDropped(entry) && entry.clusters > 0) ownership.crossLinked.add(entry.first);
  return !goesOn;
}

/** Brings all that the volume remembers back in line with the card. */
function* giveUpMetadata(state: VolumeState, dropped: number[], wasDirty: boolean): Operation {
  const { layout } = state;
  const mayStillBeNamed = cancelPending(state, dropped) || wasDirty;
  layout.search.forgetAll();
  layout.chains.forgetAll();
  layout.freeCount = UNKNOWN;
  layout.unfinished++;
  const named: LiveEntry[] = [];
  for (const entry of state.entries) {
    entry.cursorIndex = 0;
    if (entry.directory) named.push(entry);
    else if (entry.replaced) state.ownership.crossLinked.add(entry.first);
    else if (entry !== layout.root && mayStillBeNamed) abandon(state, entry, false);
  }
  for (const entry of named) {
    const stored = yield* readStored(layout, entry);
    const differs = stored?.id !== entry.id || stored.size !== entry.size || stored.first !== entry.first;
    const isUnlisted = dropped.includes(blockOfEntry(entry)) && (entry.changed || differs);
    const isUnlinked =
      !isDirectory(entry) && !(yield* unlessUnreadable(() => keepsClusters(layout, entry, dropped)));
    if (isUnlisted || isUnlinked) abandon(state, entry, stored?.id === entry.id && entry.size > stored.size);
  }
}

/** Puts a copy in the place of a file's cluster. One block write switches the stored file over. */
function* moveCluster(state: VolumeState, entry: LiveEntry, index: number, rescued: Rescued): Operation {
  const { layout } = state;
  const { cache, chains, table, clusterBlocks } = layout;
  const old = yield* chains.seek(entry, index, 1);
  const previous = index && (yield* chains.seek(entry, index - 1, 1));
  const next = index + 1 < entry.clusters && (yield* chains.seek(entry, index + 1, 1));
  const copy = layout.newEntry(0);
  layout.unfinished++;
  yield* layout.grow(copy, 1);
  const used = Math.min(clusterBlocks, Math.ceil(writtenBytes(entry) / BLOCK_SIZE) - index * clusterBlocks);
  const bytes = new Uint8Array(BLOCK_SIZE);
  for (let at = 0; at < used; at++) {
    const block = layout.clusterBlock(old) + at;
    if (!rescued.has(block)) yield* cache.readData(block, 0, bytes, 1);
    yield* cache.writeData(layout.clusterBlock(copy.first) + at, 0, rescued.get(block) ?? bytes, true);
  }
  yield* layout.useChain(entry);
  yield* table.setLink(copy.first, next || table.endMark);
  yield* cache.flush();
  chains.forget(entry);
  if (previous) yield* table.setLink(previous, copy.first);
  else entry.first = copy.first;
  entry.changed = entry.directory !== undefined;
  yield* state.commit(entry);
  yield* layout.markBad(old);
  layout.unfinished--;
}

/** Where in a file the first of the `bad` clusters is, if it has one. */
function* findBadIndex(layout: Layout, entry: Entry, bad: Set<number>): Operation<number | undefined> {
  let index = 0;
  for (const { first, count } of yield* layout.chains.runs(entry)) {
    for (const cluster of bad)
      if (cluster >= first && cluster < first + count) return index + cluster - first;
    index += count;
  }
  return undefined;
}

/** Takes the unwritable blocks of the last failed write out of the cache, and out of use. Returns how many. */
function* takeOutOfUse(state: VolumeState, bad: Set<number>, rescued: Rescued): Operation<number> {
  const { layout } = state;
  const { cache, table } = layout;
  const blocks = yield* cache.disk.findUnwritable();
  for (const block of blocks) {
    const data = cache.takeData(block);
    if (data) rescued.set(block, data);
  }
  const dirty = blocks.filter((block) => cache.dropMetadata(block));
  for (const block of blocks) {
    const cluster = layout.clusterAt(block);
    if (cluster) bad.add(cluster);
    for (const { first, count } of [{ first: cluster, count: 1 }, yield* layout.clustersRecordedIn(block)]) {
      for (let each = first; each < first + count; each++) if (table.contains(each)) layout.avoided.add(each);
    }
  }
  // Nothing depends on the boot sector's mark or on FSInfo.
  const wasDirty = dirty.some((block) => block >= table.start);
  if (wasDirty || (blocks.length > 0 && cache.takeRefusal())) yield* giveUpMetadata(state, blocks, wasDirty);
  return blocks.length;
}

/** Does nothing if the failure has passed, and fails if the card takes no writes at all. */
export function* workAroundBadBlocks(state: VolumeState): Operation {
  const { layout } = state;
  const bad = new Set<number>();
  const rescued: Rescued = new Map();
  if ((yield* takeOutOfUse(state, bad, rescued)) === 0 || bad.size === 0) return;
  // Unnamed files that are closed are about to be freed.
  const isFile = (entry: LiveEntry): boolean =>
    !isDirectory(entry) && (!!entry.directory || state.live.isOpen(entry));
  for (const entry of state.entries.filter(isFile)) {
    for (let round = 0; !entry.failure; ) {
      try {
        const index = yield* findBadIndex(layout, entry, bad);
        if (index === undefined) break;
        yield* moveCluster(state, entry, index, rescued);
      } catch (error) {
        const tryAgain = hasCode(error, 'EIO') && ++round < MOST_ROUNDS;
        if (!tryAgain || !(yield* unlessUnreadable(() => takeOutOfUse(state, bad, rescued))))
          abandon(state, entry, true);
      }
    }
  }
  yield* state.flushPending();
  for (const first of bad) if (yield* layout.findFree({ first, count: 1 })) yield* layout.markBad(first);
  yield* layout.cache.flush();
}
