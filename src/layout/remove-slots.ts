import type { Operation } from '../io/operation.ts';
import { blockStart, type Entry, offsetOf, SLOTS_PER_BLOCK } from './entry.ts';
import type { Layout } from './layout.ts';

/**
 * Frees the slots of entries, by giving each the first byte that `freed` makes of the old one.
 *
 * The block that makes an entry appear is stored before its other blocks, so that no file ever shows under its
 * alias or with part of its set gone. All the entries take each step together, and so share its writes.
 */
export function* removeSlots(layout: Layout, entries: Entry[], freed: (mark: number) => number): Operation {
  for (let step = 0, left = entries; left.length > 0; step++) {
    if (step > 0) yield* layout.cache.flush();
    const unfinished: Entry[] = [];
    for (const entry of left) {
      const idSlot = layout.idSlot(entry);
      const forwards = idSlot === entry.slot;
      const start = blockStart(idSlot) + (forwards ? step : -step) * SLOTS_PER_BLOCK;
      const from = Math.max(entry.slot, start);
      const to = Math.min(entry.end, start + SLOTS_PER_BLOCK);
      const bytes = yield* layout.editSlots(entry.directory as Entry, from);
      for (let slot = from; slot < to; slot++) bytes[offsetOf(slot)] = freed(bytes[offsetOf(slot)]);
      if (step === 0) layout.search.removed(entry);
      if (forwards ? to < entry.end : from > entry.slot) unfinished.push(entry);
      if (left.length > 1) yield;
    }
    left = unfinished;
  }
}
