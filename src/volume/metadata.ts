// Changes of times and attributes, to an entry that was found by its path or is held by an open file.
import { sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ARCHIVE, HIDDEN, READ_ONLY, SYSTEM } from '../layout/entry.ts';
import { ACCESSED, MODIFIED } from '../layout/layout.ts';
import type { LiveEntry, VolumeState } from './state.ts';

const SETTABLE_ATTRIBUTES = READ_ONLY | HIDDEN | SYSTEM | ARCHIVE;

function* edit(state: VolumeState, entry: LiveEntry, change: () => void): Operation {
  if (entry === state.layout.root) throw sdError('EPERM', 'the root has no times or attributes');
  yield* state.beginChange();
  state.changes++;
  entry.changed = !entry.replaced;
  change();
  yield* state.commit(entry);
}

export function setTimes(state: VolumeState, entry: LiveEntry, atimeMs: number, mtimeMs: number): Operation {
  return edit(state, entry, () => {
    entry.writtenAt = undefined;
    state.layout.setTime(entry, ACCESSED, atimeMs);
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
