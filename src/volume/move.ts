// A rename takes the first of three ways that is open to it. Only the last can leave two names on the same
// clusters after a power cut, which a PC's repair resolves by emptying one of them.
import { hasCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ARCHIVE, type Entry, isDirectory } from '../layout/entry.ts';
import { ACCESSED, MODIFIED } from '../layout/layout.ts';
import { findRoomInBlock, type Renamed, renameInBlock, replaceInBlock } from '../layout/rename-in-block.ts';
import { copyContent } from './copy.ts';
import { createUnnamed, withContentOf } from './create.ts';
import type { LiveEntry } from './live-entries.ts';
import { hasMoveMark, MOVE_MARK_MS } from './move-mark.ts';
import { pathError } from './path-error.ts';
import { endsInSeparator, type Place } from './paths.ts';
import { checkRemovable } from './remove.ts';
import { freeTail } from './scan-ownership.ts';
import type { VolumeState } from './state.ts';

/** Settings and state files are smaller than this, and copying it takes about a tenth of a second. */
const LARGEST_COPIED_BYTES = 128 * 1024;

/** First: one block holds both names, and has been changed in the cache. */
function* finishInBlock(
  state: VolumeState,
  source: LiveEntry,
  { moved, leftover }: Renamed<LiveEntry>,
  target?: LiveEntry,
): Operation {
  state.changes++;
  if (target) state.freeLater(target);
  if (leftover) state.pending.removal = { entry: leftover };
  Object.assign(source, moved);
  yield* state.layout.cache.flush();
  yield* state.flushPending();
}

/** Second: the target is given a copy of a small file. Returns false if none can be made. */
function* replaceWithCopy(state: VolumeState, source: LiveEntry, target: LiveEntry): Operation<boolean> {
  const { layout } = state;
  if (isDirectory(source) || source.size > LARGEST_COPIED_BYTES || state.live.isOpen(source)) return false;
  yield* freeTail(state, source);
  const copy = yield* createUnnamed(state, ARCHIVE);
  try {
    yield* copyContent(layout, source, copy);
  } catch (error) {
    const isUnreadable =
      hasCode(error, 'EUCLEAN') || (hasCode(error, 'EIO') && !layout.cache.disk.failedWrite);
    if (!isUnreadable && !hasCode(error, 'ENOSPC')) throw error;
    yield* state.flushPending();
    return false;
  }
  yield* layout.cache.flush();
  yield* layout.update(layout.inPlaceOf(target, withContentOf(source, copy)));
  state.changes++;
  copy.clusters = 0;
  state.pending.removal = { entry: source };
  state.freeLater(target);
  state.freeLater(source);
  yield* state.flushPending();
  return true;
}

/** Third: the old name is marked, the new one is stored, and the old one is removed. */
function* moveInSteps(state: VolumeState, source: LiveEntry, place: Place, target?: LiveEntry): Operation {
  const { layout } = state;
  const changesParent = isDirectory(source) && source.directory?.id !== place.directory.id;
  // A directory whose record of its parent cannot be changed must not get half way.
  const parentLink = changesParent && (yield* layout.parentLinkBlock(source));
  if (parentLink) layout.cache.disk.checkWritable(parentLink);
  const marked = { ...source, record: new Uint8Array(source.record), changed: true };
  layout.setTime(marked, ACCESSED, MOVE_MARK_MS);
  // If the move fails, the true time has to be stored again.
  source.changed = true;
  state.live.track(source);
  yield* state.commit(marked);

  let moved: LiveEntry;
  if (target) {
    moved = layout.inPlaceOf(target, source);
    yield* layout.update(moved);
    state.freeLater(target);
  } else {
    moved = yield* layout.insert(place.directory, place.name, source);
  }
  state.changes++;
  state.pending.removal = { entry: { ...source }, movedDirectory: changesParent ? source : undefined };
  Object.assign(source, moved);
  source.changed = false;
  yield* state.flushPending();
}

function isInside(directory: Entry | undefined, entry: Entry): boolean {
  let above = directory;
  while (above && above.id !== entry.id) above = above.directory;
  return !!above;
}

/** A power cut leaves the old name, the new one, or both. */
export function* moveEntry(state: VolumeState, source: LiveEntry, from: string, place: Place): Operation {
  const { layout } = state;
  let target = place.entry;
  if (!source.directory || target === layout.root) throw pathError('EBUSY', from);
  if (!isDirectory(source) && endsInSeparator(place.path)) throw pathError('ENOTDIR', from);
  if (isInside(place.directory, source)) throw pathError('EINVAL', from);
  if (target && target.id === source.id) {
    if (place.name === source.name) return;
    target = undefined;
  }
  let slot: number | undefined;
  if (target) {
    if (isInside(source.directory, target)) throw pathError('ENOTEMPTY', from);
    yield* checkRemovable(state, target, place.path, isDirectory(source));
    if (!state.live.isReplaceable(target)) throw pathError('EBUSY', place.path);
    yield* freeTail(state, target);
  } else {
    if (source.directory.id === place.directory.id) slot = yield* findRoomInBlock(layout, source, place.name);
    if (slot === undefined) yield* layout.findRoom(place.directory, place.name);
  }
  if (!source.size) yield* freeTail(state, source);
  if (target) state.checkWritable(target);
  state.checkWritable(source);
  yield* state.beginChange();
  // The mark that a power cut left must not pass to the new name, which a repair would then remove.
  if (layout.unclean && hasMoveMark(layout, source)) {
    layout.setTime(source, ACCESSED, layout.getTime(source, MODIFIED));
  }
  yield* state.commit(source);

  let renamed = target && (yield* replaceInBlock(layout, source, target));
  if (slot !== undefined) renamed = yield* renameInBlock(layout, source, place.name, slot);
  if (renamed) return yield* finishInBlock(state, source, renamed, target);
  if (!(target && (yield* replaceWithCopy(state, source, target))))
    yield* moveInSteps(state, source, place, target);
}
