import type { Operation } from '../io/operation.ts';
import { ARCHIVE, type Entry } from '../layout/entry.ts';
import type { Layout } from '../layout/layout.ts';
import { readContent, reserve, resizeContent, writeContent, writtenBytes } from './content.ts';
import { create, withContentOf } from './create.ts';
import type { Place } from './paths.ts';
import type { LiveEntry, VolumeState } from './state.ts';

const COPY_BYTES = 1 << 18;

export function* copyContent(layout: Layout, source: Entry, draft: Entry): Operation {
  yield* reserve(layout, draft, source.size);
  const written = writtenBytes(source);
  const buffer = new Uint8Array(Math.min(COPY_BYTES, written));
  for (let at = 0; at < written; at += buffer.length) {
    const part = buffer.subarray(0, written - at);
    yield* readContent(layout, source, at, part);
    yield* writeContent(layout, draft, at, part);
  }
  yield* resizeContent(layout, draft, source.size);
}

/** Before a half-moved file is changed through one of its names, that name gets clusters of its own. */
export function* unshare(
  state: VolumeState,
  place: Place,
  entry: LiveEntry,
  keepContent: boolean,
): Operation {
  const { first } = entry;
  const extra = state.extraNames.get(first);
  if (!extra) return;
  let copied: Entry | undefined;
  function* fill(draft: Entry): Operation {
    if (keepContent) yield* copyContent(state.layout, entry, draft);
    copied = withContentOf(entry, draft);
  }
  try {
    // The copy of the entry is not open, so it can be replaced.
    Object.assign(entry, yield* create(state, { ...place, entry: { ...entry } }, ARCHIVE, fill));
  } catch (error) {
    // Once the name leads to the copy, if only in the cache, so must the handles that are open on it.
    if (state.extraNames.get(first) !== extra) Object.assign(entry, copied);
    throw error;
  }
}
