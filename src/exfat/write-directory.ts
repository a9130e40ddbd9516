// A set's checksum makes all its slots one value, so the order of its blocks is what keeps it whole.
import { corrupt } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { type Entry, SLOT_SIZE, SLOTS_PER_BLOCK } from '../layout/entry.ts';
import { directoryFull, type Layout } from '../layout/layout.ts';
import {
  AT_STREAM,
  END_OF_DIRECTORY,
  encodeHead,
  HEAD_BYTES,
  IN_USE,
  isHeadSplit,
  MAX_DIRECTORY_BYTES,
  UNUSED,
} from './entry-set.ts';

function offsetOf(slot: number): number {
  return (slot % SLOTS_PER_BLOCK) * SLOT_SIZE;
}

function blockStart(slot: number): number {
  return slot - (slot % SLOTS_PER_BLOCK);
}

/** Where a set goes in a gap that starts at `slot`: inside one block if any can hold it, or else at a block's start. */
export function placeSet(slot: number, count: number): number {
  const start = blockStart(slot);
  return slot === start || slot + count <= start + SLOTS_PER_BLOCK ? slot : start + SLOTS_PER_BLOCK;
}

/** The block that holds a slot, to change before the next use of the cache. */
function* editBlockOf(layout: Layout, directory: Entry, slot: number): Operation<Uint8Array> {
  const block = yield* layout.slotBlock(directory, slot);
  if (!block) throw corrupt("a directory's chain is too short");
  return yield* layout.cache.edit(block);
}

export function* setSlotType(layout: Layout, directory: Entry, slot: number, type: number): Operation {
  (yield* editBlockOf(layout, directory, slot))[offsetOf(slot)] = type;
}

/** Writes slots from `slot` on. The first block is changed last, once the others are stored. */
export function* writeSlots(layout: Layout, directory: Entry, slot: number, slots: Uint8Array): Operation {
  for (let end = slot + slots.length / SLOT_SIZE; end > slot; ) {
    const from = Math.max(slot, blockStart(end - 1));
    const part = slots.subarray((from - slot) * SLOT_SIZE, (end - slot) * SLOT_SIZE);
    (yield* editBlockOf(layout, directory, from)).set(part, offsetOf(from));
    if (from > slot) yield* layout.cache.flush();
    end = from;
  }
}

export function* findSlots(layout: Layout, directory: Entry, count: number): Operation<number> {
  const slot = yield* layout.search.findGap(directory, count);
  if ((slot + count) * SLOT_SIZE > MAX_DIRECTORY_BYTES) throw directoryFull();
  return slot;
}

/**
 * Moves the directory's end mark out of the way of the slots from `slot` up to `end`. Slots that `placeSet`
 * passed over become unused ones, and junk that some devices leave after the mark is kept from coming to life.
 */
function* moveEndMark(layout: Layout, directory: Entry, slot: number, end: number): Operation {
  const passedOver: number[] = [];
  const junk: number[] = [];
  let ended = false;
  let bytes: Uint8Array | undefined;
  for (let at = slot > 0 && !offsetOf(slot) ? slot - SLOTS_PER_BLOCK : slot; at <= end; at++) {
    if (!bytes || !offsetOf(at)) {
      const block: number = at < end || ended ? yield* layout.slotBlock(directory, at) : 0;
      if (!block) break;
      bytes = yield* layout.cache.read(block);
    }
    const type: number = bytes[offsetOf(at)];
    ended ||= type === END_OF_DIRECTORY;
    if (ended && at < slot) passedOver.push(at);
    else if (ended && type !== END_OF_DIRECTORY) junk.push(at);
  }
  for (const at of junk) yield* setSlotType(layout, directory, at, END_OF_DIRECTORY);
  if (junk.length > 0) yield* layout.cache.flush();
  for (const at of passedOver.reverse()) yield* setSlotType(layout, directory, at, UNUSED);
  if (passedOver.length > 0) yield* layout.cache.flush();
}

/** Finds room for `entry.record` in a directory, and lists the entry there. */
export function* addSet(layout: Layout, directory: Entry, entry: Entry): Operation {
  const count = entry.record.length / SLOT_SIZE;
  const slot = yield* findSlots(layout, directory, count);
  const end = slot + count;
  while (!(yield* layout.slotBlock(directory, end - 1))) yield* layout.growDirectory(directory);
  yield* moveEndMark(layout, directory, slot, end);
  entry.directory = directory;
  entry.slot = slot;
  entry.end = end;
  entry.id = (yield* layout.slotBlock(directory, slot)) * SLOTS_PER_BLOCK + (slot % SLOTS_PER_BLOCK);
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
    (yield* editBlockOf(layout, directory, slot)).set(set.subarray(0, HEAD_BYTES), offsetOf(slot));
    return;
  }
  const stream = set.subarray(AT_STREAM, HEAD_BYTES);
  const stored = yield* layout.cache.read(yield* layout.slotBlock(directory, slot + 1));
  const streamChanges = Buffer.compare(stream, stored.subarray(0, SLOT_SIZE)) !== 0;
  (yield* editBlockOf(layout, directory, slot)).set(set.subarray(0, SLOT_SIZE), offsetOf(slot));
  if (!streamChanges) return;
  layout.unfinished++;
  yield* layout.cache.flush();
  (yield* editBlockOf(layout, directory, slot + 1)).set(stream);
  layout.unfinished--;
}

/** Goes from the first slot on, so that no set is ever stored with part of it gone. */
export function* removeSet(layout: Layout, entry: Entry): Operation {
  for (let slot = entry.slot; slot < entry.end; ) {
    if (slot > entry.slot) yield* layout.cache.flush();
    const bytes = yield* editBlockOf(layout, entry.directory as Entry, slot);
    if (slot === entry.slot) layout.search.removed(entry);
    const end = Math.min(entry.end, blockStart(slot) + SLOTS_PER_BLOCK);
    // The invalid type 0x80 would become an end mark.
    for (; slot < end; slot++) bytes[offsetOf(slot)] = bytes[offsetOf(slot)] & ~IN_USE || UNUSED;
  }
}
