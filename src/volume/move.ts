import type { Operation } from '../io/operation.ts';
import { type Entry, isDirectory } from '../layout/entry.ts';
import { ACCESSED, MODIFIED } from '../layout/layout.ts';
import { hasMoveMark, MOVE_MARK_MS } from './move-mark.ts';
import { pathError } from './path-error.ts';
import { endsInSeparator, nextChild, type Place } from './paths.ts';
import type { LiveEntry, VolumeState } from './state.ts';

/** Fails unless `entry` can lose its name, and is a directory or not as `asDirectory` says. */
function* checkRemovable(
  state: VolumeState,
  entry: LiveEntry,
  path: string,
  asDirectory: boolean,
): Operation {
  if (isDirectory(entry) !== asDirectory) throw pathError(asDirectory ? 'ENOTDIR' : 'EISDIR', path);
  if (entry.directory && asDirectory && (yield* nextChild(state, entry, 0)))
    throw pathError('ENOTEMPTY', path);
  if (!entry.directory) throw pathError('EBUSY', path);
}

export function* removeEntry(
  state: VolumeState,
  entry: LiveEntry,
  path: string,
  asDirectory: boolean,
): Operation {
  yield* checkRemovable(state, entry, path, asDirectory);
  if (state.isOpen(entry)) throw pathError('EBUSY', path);
  yield* state.beginChange();
  state.changes++;
  state.pendingRemoval = { entry };
  state.freeLater(entry);
  yield* state.flushPending();
}

function* storeMoveMark(state: VolumeState, entry: LiveEntry): Operation {
  const marked = { ...entry, record: new Uint8Array(entry.record), changed: true };
  state.layout.setTime(marked, ACCESSED, MOVE_MARK_MS);
  // If the move fails, the true time has to be stored again.
  entry.changed = true;
  state.track(entry);
  yield* state.commit(marked);
}

function isInside(directory: Entry | undefined, entry: Entry): boolean {
  let above = directory;
  while (above && above.id !== entry.id) above = above.directory;
  return !!above;
}

/** The new name is stored before the old one is removed, so a power cut leaves one of them, or both. */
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
  if (target && isInside(source.directory, target)) throw pathError('ENOTEMPTY', from);
  if (target) yield* checkRemovable(state, target, place.path, isDirectory(source));
  else yield* layout.findRoom(place.directory, place.name);
  if (target && !state.isReplaceable(target)) throw pathError('EBUSY', place.path);
  yield* state.beginChange();
  // The mark that a power cut left must not pass to the new name, which a repair would then remove.
  if (layout.unclean && hasMoveMark(layout, source)) {
    layout.setTime(source, ACCESSED, layout.getTime(source, MODIFIED));
  }
  yield* state.commit(source);
  yield* storeMoveMark(state, source);

  let moved: LiveEntry;
  if (target) {
    moved = layout.inPlaceOf(target, source);
    yield* layout.update(moved);
    state.freeLater(target);
  } else {
    moved = yield* layout.insert(place.directory, place.name, source);
  }
  state.changes++;
  const changesParent = isDirectory(source) && source.directory.id !== place.directory.id;
  state.pendingRemoval = { entry: { ...source }, movedDirectory: changesParent ? source : undefined };
  Object.assign(source, moved);
  source.changed = false;
  yield* state.flushPending();
}
