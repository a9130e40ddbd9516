import type { Operation } from '../io/operation.ts';
import { ARCHIVE, type Entry } from '../layout/entry.ts';
import type { Layout } from '../layout/layout.ts';
import { readContent, reserve, resizeContent, writeContent, writtenBytes } from './content.ts';
import { create } from './create.ts';
import type { LiveEntry } from './live-entries.ts';
import type { Place } from './paths.ts';
import type { VolumeState } from './state.ts';

const COPY_BYTES = 1 << 18;

export function* copyContent(layout: Layout, source: Entry, copy: Entry): Operation {
  yield* reserve(layout, copy, source.size);
  const written = writtenBytes(source);
  const buffer = new Uint8Array(Math.min(COPY_BYTES, written));
  for (let at = 0; at < written; at += buffer.length) {
    const part = buffer.subarray(0, written - at);
    yield* readContent(layout, source, at, part);
    yield* writeContent(layout, copy, at, part);
  }
  yield* resizeContent(layout, copy, source.size);
}

/** Before a half-moved or cross-linked file is changed, it gets clusters of its own. */
export function* unshare(
  state: VolumeState,
  place: Place,
  entry: LiveEntry,
  keepContent: boolean,
): Operation {
  if (!state.ownership.isShared(entry)) return;
  const fill = keepContent ? (copy: Entry) => copyContent(state.layout, entry, copy) : undefined;
  // The copy of the entry is not open, so its handles go on with the new clusters.
  Object.assign(entry, yield* create(state, { ...place, entry: { ...entry } }, ARCHIVE, fill));
}
