// Whole files and directories are built unnamed, as with O_TMPFILE, and then linked by one block write.
import type { Operation } from '../io/operation.ts';
import { ARCHIVE, DIRECTORY, type Entry, isDirectory, READ_ONLY } from '../layout/entry.ts';
import { CREATED } from '../layout/layout.ts';
import type { LiveEntry } from './live-entries.ts';
import { pathError } from './path-error.ts';
import { endsInSeparator, type Place, resolveNew } from './paths.ts';
import { freeTail } from './scan-ownership.ts';
import type { VolumeState } from './state.ts';

export function checkWritableFile(state: VolumeState, entry: Entry, path: string): void {
  if (isDirectory(entry)) throw pathError('EISDIR', path);
  state.checkWritable(entry);
  if (entry.attributes & READ_ONLY) throw pathError('EACCES', path);
}

/** Fails, having changed nothing, unless a new file or directory can be put at `place`. */
export function* checkPlace(state: VolumeState, place: Place, attributes: number): Operation {
  if (place.entry) {
    checkWritableFile(state, place.entry, place.path);
    if (!state.live.isReplaceable(place.entry)) throw pathError('EBUSY', place.path);
    return yield* freeTail(state, place.entry);
  }
  if (attributes === ARCHIVE && endsInSeparator(place.path)) throw pathError('EISDIR', place.path);
  state.checkWritable();
  yield* state.layout.findRoom(place.directory, place.name);
}

export function* createUnnamed(state: VolumeState, attributes: number): Operation<LiveEntry> {
  yield* state.beginChange();
  const unnamed: LiveEntry = state.layout.newEntry(attributes);
  unnamed.writtenAt = state.now();
  state.layout.setTime(unnamed, CREATED, unnamed.writtenAt);
  state.applyWriteTime(unnamed);
  state.live.track(unnamed);
  return unnamed;
}

export function withContentOf(entry: Entry, other: Entry): Entry {
  const { first, clusters, size, contiguous, unwritten } = other;
  return { ...entry, first, clusters, size, contiguous, unwritten, cursorIndex: 0 };
}

/**
 * Gives unnamed content the name at `place`, and frees what was there. Returns the named entry. If the name
 * fails to be stored, the next call puts back what was there.
 */
export function* linkUnnamed(state: VolumeState, place: Place, unnamed: LiveEntry): Operation<LiveEntry> {
  const { layout } = state;
  const old = place.entry;
  let entry: LiveEntry | undefined;
  yield* layout.cache.flush();
  try {
    if (old) {
      // The file keeps its own record, as it would if it had been rewritten in place.
      entry = { ...withContentOf(old, unnamed), record: new Uint8Array(old.record) };
      state.markWritten(entry);
      state.applyWriteTime(entry);
      yield* layout.update(entry);
    } else {
      entry = yield* layout.insert(place.directory, place.name, unnamed);
    }
    state.changes++;
    yield* layout.cache.flush();
  } catch (error) {
    if (old) state.pending.restore = old;
    else if (entry) state.pending.removal = { entry };
    throw error;
  }
  if (old) state.freeLater(old);
  unnamed.clusters = 0;
  entry.changed = false;
  yield* state.flushPending();
  return entry;
}

/** Creates or replaces what is at `place` with the content that `fill` writes. */
export function* create(
  state: VolumeState,
  place: Place,
  attributes: number,
  fill?: (unnamed: Entry) => Operation,
): Operation<LiveEntry> {
  yield* checkPlace(state, place, attributes);
  const unnamed = yield* createUnnamed(state, attributes);
  try {
    if (fill) yield* fill(unnamed);
    return yield* linkUnnamed(state, place, unnamed);
  } catch (error) {
    yield* state.reclaimAfter(error);
    throw error;
  }
}

export function* makeDirectory(state: VolumeState, path: string): Operation {
  yield* state.enter(true);
  const place = yield* resolveNew(state, path, true);
  yield* create(state, place, DIRECTORY, (unnamed) => state.layout.initDirectory(unnamed, place.directory));
}
