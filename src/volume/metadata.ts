// Changes of times and attributes, to an entry that was found by its path or is held by an open file.
import { sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ARCHIVE, HIDDEN, READ_ONLY, SYSTEM } from '../layout/entry.ts';
import { ACCESSED, MODIFIED } from '../layout/layout.ts';
import type { LiveEntry } from './live-entries.ts';
import { hasMoveMark } from './move-mark.ts';
import { freeTail } from './scan-ownership.ts';
import type { VolumeState } from './state.ts';

const SETTABLE_ATTRIBUTES = READ_ONLY | HIDDEN | SYSTEM | ARCHIVE;

function* edit(state: VolumeState, entry: LiveEntry, change: () => void): Operation {
  if (entry === state.layout.root) throw sdError('EPERM', 'the root has no times or attributes');
  state.checkWritable(entry);
  if (!entry.size) yield* freeTail(state, entry);
  yield* state.beginChange();
  state.changes++;
  entry.changed = !entry.replaced;
  change();
  yield* state.commit(entry);
}

export function setTimes(state: VolumeState, entry: LiveEntry, atimeMs: number, mtimeMs: number): Operation {
  return edit(state, entry, () => {
    entry.writtenAt = undefined;
    // The old name of a half-moved file keeps its mark, which is how a repair knows which name to keep.
    const isHalfMoved = state.ownership.extraNames.get(entry.first) && hasMoveMark(state.layout, entry);
    if (!isHalfMoved) state.layout.setTime(entry, ACCESSED, atimeMs);
    state.layout.setTime(entry, MODIFIED, mtimeMs);
  });
}

/** Sets and clears DOS attribute bits. */
export function setAttributeBits(
  state: VolumeState,
  entry: LiveEntry,
  set: number,
  clear: number,
): Operation {
  return edit(state, entry, () => {
    entry.attributes = (entry.attributes & ~(clear & SETTABLE_ATTRIBUTES)) | (set & SETTABLE_ATTRIBUTES);
  });
}
