// One walk of the whole tree, which makes a volume safe to change after a power cut, here or on another system.
import { unlessUnreadable } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { DirectoryScan } from '../layout/directory-scan.ts';
import { blockOfEntry, type Entry, isDirectory } from '../layout/entry.ts';
import { ClusterClaims, findTail } from './claims.ts';
import type { LiveEntry } from './live-entries.ts';
import { hasMoveMark, looksMoved } from './move-mark.ts';
import { nextChild } from './paths.ts';
import type { VolumeState } from './state.ts';

/** The ids of files that are the old half of a move which only changed the case of their name. */
function* findCaseRenames(state: VolumeState, directory: Entry): Operation<Set<number>> {
  const { layout } = state;
  const marked = new Map<string, Entry>();
  const ids = new Set<number>();
  for (const collecting of [true, false]) {
    const scan = new DirectoryScan(layout, directory);
    for (let child = yield* nextChild(state, scan); child; child = yield* nextChild(state, scan)) {
      if (isDirectory(child) || hasMoveMark(layout, child) !== collecting) continue;
      const key = layout.nameKey(child.name);
      const old = marked.get(key);
      if (collecting) marked.set(key, child);
      else if (old && looksMoved(layout, old, child)) ids.add(old.id);
    }
  }
  return ids;
}

function* finishMove(state: VolumeState, entry: Entry, movedDirectory?: Entry): Operation {
  yield* state.beginChange();
  state.pending.removal = { entry, movedDirectory };
  yield* state.flushPending();
}

/**
 * Adds each entry to `claims`, and returns false if some directory could not be read to its end.
 *
 * With `finishesMoves`, a half-moved directory keeps only its new name: with two, emptying either would empty
 * the other. So does a file whose two names differ only in case, which a PC could not tell apart. Any other
 * file keeps both, since either may be the one that matters.
 */
function* walk(state: VolumeState, finishesMoves: boolean, claims: ClusterClaims): Operation<boolean> {
  const { layout } = state;
  const directories = new Map([[layout.root.first, layout.root]]);
  const readers = new Map<number, Entry>();
  let complete = true;
  yield* claims.add(layout.root);
  for (const directory of directories.values()) {
    const scan = new DirectoryScan(layout, directory);
    let caseRenames: Set<number> | undefined;
    for (let child = yield* scan.next(); child; child = yield* scan.next()) {
      // Damaged directories may share the end of a chain, which is worth reading only once.
      if ((readers.get(blockOfEntry(child)) ?? directory) !== directory) break;
      readers.set(blockOfEntry(child), directory);
      const mayBeMoved = finishesMoves && !child.internal;
      if (mayBeMoved && hasMoveMark(layout, child)) caseRenames ??= yield* findCaseRenames(state, directory);
      const isFolder =
        isDirectory(child) && !child.internal && child.clusters > 0 && layout.table.contains(child.first);
      const earlier = isFolder ? directories.get(child.first) : undefined;
      if (caseRenames?.has(child.id)) {
        yield* finishMove(state, child);
      } else if (mayBeMoved && earlier && looksMoved(layout, earlier, child)) {
        const keepChild = hasMoveMark(layout, earlier) && !hasMoveMark(layout, child);
        const [old, kept] = keepChild ? [earlier, child] : [child, earlier];
        directories.set(child.first, kept);
        yield* finishMove(state, old, kept);
      } else {
        if (isFolder && !earlier && layout.isPlausible(child)) directories.set(child.first, child);
        for (const content of layout.otherContent(child)) yield* claims.add(content);
        if (!child.internal) yield* claims.add(state.live.current(child));
      }
    }
    complete &&= !scan.unread;
  }
  return complete;
}

/** Finds out who owns each cluster, and tells `state` what that means for later changes. */
export function* scanOwnership(state: VolumeState, finishesMoves: boolean): Operation {
  const claims = new ClusterClaims(state);
  // Unnamed files, and files that have been replaced under their readers.
  for (const entry of state.entries)
    if (!entry.directory && entry !== state.layout.root) yield* claims.add(entry);
  const complete = yield* walk(state, finishesMoves, claims);
  // Stored bits and links protect the files from other systems too.
  if (state.layout.cache.dirty) {
    // A block that refuses them must not stop the mount. The next call works around it.
    yield* unlessUnreadable(function* () {
      yield* state.beginChange();
      yield* state.layout.cache.flush();
    });
  }
  yield* claims.avoidUnlinkedData();
  for (const first of yield* claims.findSharers()) state.ownership.crossLinked.add(first);
  state.ownership.extraNames = claims.extraNames;
  state.ownership.tails = complete ? yield* claims.findTails() : new Map();
}

/**
 * Frees the clusters that a file owns past its size, such as a preallocation that was never closed. A link past
 * a file's size may lead anywhere, so the first such file costs a scan, which shows that nobody else owns them.
 */
export function* freeTail(state: VolumeState, entry: LiveEntry): Operation {
  if (!entry.directory || isDirectory(entry) || state.readOnlyBecause) return;
  if (!state.ownership.tails && (yield* findTail(state.layout, entry))) yield* scanOwnership(state, false);
  const tail = state.ownership.tails?.get(entry.first);
  // A file that was open during the scan may have grown or shrunk since.
  if (!tail || tail.first !== (yield* findTail(state.layout, entry))) return;
  yield* state.beginChange();
  state.ownership.tails?.delete(entry.first);
  entry.clusters += tail.count;
  // An empty file's record has to stop naming its first cluster.
  entry.changed ||= entry.size === 0;
  yield* state.trim(entry);
}
