import { unlessDamaged } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { type Entry, isDirectory, SLOTS_PER_BLOCK } from '../layout/entry.ts';
import { hasMoveMark, looksMoved } from './move-mark.ts';
import { nextChild } from './paths.ts';
import type { VolumeState } from './state.ts';

function readableChild(state: VolumeState, directory: Entry, slot: number): Operation<Entry | undefined> {
  return unlessDamaged(() => nextChild(state, directory, slot));
}

/** The ids of files that are the old half of a move which only changed how their name is spelt. */
function* findRespelt(state: VolumeState, directory: Entry): Operation<Set<number>> {
  const { layout } = state;
  const marked = new Map<string, Entry>();
  const ids = new Set<number>();
  for (const collecting of [true, false]) {
    let child = yield* readableChild(state, directory, 0);
    for (; child; child = yield* readableChild(state, directory, child.end)) {
      if (isDirectory(child) || hasMoveMark(layout, child) !== collecting) continue;
      const key = layout.nameKey(child.name);
      const old = marked.get(key);
      if (collecting) marked.set(key, child);
      else if (old && looksMoved(layout, old, child)) ids.add(old.id);
    }
  }
  return ids;
}

/**
 * Makes a volume safe to change after a power cut, which may have left a moved entry under two names.
 *
 * A file keeps both, since either may be the one that matters, and its clusters are freed with the last.
 * A directory keeps the new one: with two, emptying either would empty the other. So does a file whose two
 * names differ only in case, which a PC could not tell apart.
 */
export function* secureHalfMoved(state: VolumeState): Operation {
  const { layout, extraNames } = state;
  const claimed = new Uint8Array(Math.ceil(layout.table.limit / 8));
  const directories = new Map([[layout.root.first, layout.root]]);
  const readers = new Map<number, Entry>();
  for (const directory of directories.values()) {
    let respelt: Set<number> | undefined;
    let child = yield* readableChild(state, directory, 0);
    for (; child; child = yield* readableChild(state, directory, child.end)) {
      // Damaged directories may share the end of a chain, which is worth reading only once.
      const block = Math.floor(child.id / SLOTS_PER_BLOCK);
      if ((readers.get(block) ?? directory) !== directory) break;
      readers.set(block, directory);
      if (!respelt && hasMoveMark(layout, child)) respelt = yield* findRespelt(state, directory);
      if (respelt?.has(child.id)) {
        yield* state.beginChange();
        state.pendingRemoval = { entry: child };
        yield* state.flushPending();
        continue;
      }
      const { first } = child;
      if (!child.clusters || !layout.table.contains(first)) continue;
      const twin = isDirectory(child) ? directories.get(first) : undefined;
      if (twin && looksMoved(layout, twin, child)) {
        const keepChild = hasMoveMark(layout, twin) && !hasMoveMark(layout, child);
        yield* state.beginChange();
        const [entry, movedDirectory] = keepChild ? [twin, child] : [child, twin];
        state.pendingRemoval = { entry, movedDirectory };
        directories.set(first, movedDirectory);
        yield* state.flushPending();
        continue;
      }
      if (claimed[first >>> 3] & (1 << (first & 7))) extraNames.set(first, (extraNames.get(first) ?? 0) + 1);
      claimed[first >>> 3] |= 1 << (first & 7);
      if (isDirectory(child) && !twin) directories.set(first, child);
    }
  }
}
