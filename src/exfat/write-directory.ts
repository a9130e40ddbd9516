// A set's checksum makes all its slots one value, so the order of its blocks is what keeps it whole.

import type { Operation } from '../io/operation.ts';
import { moveEndMark } from '../layout/end-mark.ts';
import { blockStart, type Entry, offsetOf, SLOT_SIZE, SLOTS_PER_BLOCK } from '../layout/entry.ts';
import { directoryFull, type Layout } from '../layout/layout.ts';
import { AT_STREAM, encodeHead, HEAD_BYTES, isHeadSplit, MAX_DIRECTORY_BYTES } from './entry-set.ts';

/** Where a set goes in a gap that starts at `slot`: inside one block if any can hold it, or else at a block's start. */
export function placeSet(slot: number, count: number): number {
  const start = blockStart(slot);
  return slot === start || slot + count <= start + SLOTS_PER_BLOCK ? slot : start + SLOTS_PER_BLOCK;
}

export function* setSlotType(layout: Layout, directory: Entry, slot: number, type: number): Operation {
  (yield* layout.editSlots(directory, slot))[offsetOf(slot)] = type;
}

/** Writes slots from `slot` on. The first block is changed last, once the others are stored. */
export function* writeSlots(layout: Layout, directory: Entry, slot: number, slots: Uint8Array): Operation {
  for (let end = slot + slots.length / SLOT_SIZE; end > slot; ) {
    const from = Math.max(slot, blockStart(end - 1));
    const part = slots.subarray((from - slot) * SLOT_SIZE, (end - slot) * SLOT_SIZE);
    (yield* layout.editSlots(directory, from)).set(part, offsetOf(from));
    if (from > slot) yield* layout.cache.flush();
    end = from;
  }
}

export function* findSlots(layout: Layout, directory: Entry, count: number): Operation<number> {
  const slot = yield* layout.findGap(directory, count);
  if ((slot + count) * SLOT_SIZE > MAX_DIRECTORY_BYTES) throw directoryFull();
  return slot;
}

/** Finds room for `entry.record` in a directory, and lists the entry there. */
export function* addSet(layout: Layout, directory: Entry, entry: Entry): Operation {
  const count = entry.record.length / SLOT_SIZE;
  const slot = yield* findSlots(layout, directory, count);
  yield* layout.place(entry, directory, slot, count);
  yield* moveEndMark(layout, directory, slot, entry.end);
  layout.unfinished++;
  yield* writeSlots(layout, directory, slot, entry.record);
  layout.unfinished--;
  layout.search.added(entry);
}

/**
 * Stores the File and Stream slots. Where another driver has put them in two blocks, no order keeps the
 * checksum true in between. The Stream slot, which alone names the content, then goes last; see `isHalfUpdated`.
 */
export function* updateSet(layout: Layout, entry: Entry): Operation {
  const { slot } = entry;
  const directory = entry.directory as Entry;
  const set = encodeHead(entry);
  if (!isHeadSplit(slot)) {
    (yield* layout.editSlots(directory, slot)).set(set.subarray(0, HEAD_BYTES), offsetOf(slot));
    return;
  }
  const stream = set.subarray(AT_STREAM, HEAD_BYTES);
  const stored = yield* layout.cache.read(yield* layout.slotBlock(directory, slot + 1));
  const streamChanges = Buffer.compare(stream, stored.subarray(0, SLOT_SIZE)) !== 0;
  (yield* layout.editSlots(directory, slot)).set(set.subarray(0, SLOT_SIZE), offsetOf(slot));
  if (!streamChanges) return;
  layout.unfinished++;
  yield* layout.cache.flush();
  (yield* layout.editSlots(directory, slot + 1)).set(stream);
  layout.unfinished--;
}
