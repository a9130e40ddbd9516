// Where the old name and the new are in one block, one write renames a file, and no power cut can leave both.
import type { Operation } from '../io/operation.ts';
import { moveEndMark } from './end-mark.ts';
import { blockOfEntry, blockStart, type Entry, offsetOf, SLOT_SIZE, SLOTS_PER_BLOCK } from './entry.ts';
import type { Layout } from './layout.ts';

export interface Renamed<T> {
  moved: T;
  /** Slots of the old name in another block. They mean nothing by themselves, and have yet to be removed. */
  leftover: Entry | undefined;
}

/** The part of an entry's slots that lies in the block of its id, and the part that does not. */
function split(layout: Layout, entry: Entry): [inside: [number, number], outside: [number, number]] {
  const start = blockStart(layout.idSlot(entry));
  const from = Math.max(entry.slot, start);
  const to = Math.min(entry.end, start + SLOTS_PER_BLOCK);
  return [[from, to], entry.slot < from ? [entry.slot, from] : [to, entry.end]];
}

/** Clears the old name in its block, whose bytes are being edited. */
function clear(layout: Layout, entry: Entry, bytes: Uint8Array): Entry | undefined {
  const [[from, to], [slot, end]] = split(layout, entry);
  for (let at = from; at < to; at++) bytes[offsetOf(at)] = layout.unusedMark;
  layout.search.removed(entry);
  return slot < end ? { ...entry, record: new Uint8Array(0), internal: true, slot, end } : undefined;
}

/** Where in an entry's block a new name for it would go, if there is room. Writes nothing. */
export function* findRoomInBlock(layout: Layout, entry: Entry, name: string): Operation<number | undefined> {
  const count = (yield* layout.encodeEntry(entry.directory as Entry, name, entry)).slots.length / SLOT_SIZE;
  const [[from, to]] = split(layout, entry);
  const bytes = yield* layout.cache.read(blockOfEntry(entry));
  const start = blockStart(from);
  const isFree = (slot: number): boolean =>
    (slot >= from && slot < to) || layout.isFreeMark(bytes[offsetOf(slot)]);
  const fits = (slot: number): boolean =>
    slot >= start &&
    slot + count <= start + SLOTS_PER_BLOCK &&
    Array.from({ length: count }, (_, i) => slot + i).every(isFree);
  // First the place that keeps the entry's id.
  const inPlace = layout.idSlot(entry) - layout.idSlot({ ...entry, slot: 0, end: count });
  return [inPlace, ...Array.from({ length: SLOTS_PER_BLOCK }, (_, i) => start + i)].find(fits);
}

/** Gives an entry a new name, at the slot that `findRoomInBlock` found. */
export function* renameInBlock<T extends Entry>(
  layout: Layout,
  source: T,
  name: string,
  slot: number,
): Operation<Renamed<T>> {
  const directory = source.directory as Entry;
  const { entry: moved, slots } = yield* layout.encodeEntry(directory, name, source);
  yield* layout.place(moved, directory, slot, slots.length / SLOT_SIZE);
  yield* moveEndMark(layout, directory, slot, moved.end);
  const bytes = yield* layout.cache.edit(blockOfEntry(source));
  const leftover = clear(layout, source, bytes);
  bytes.set(slots, offsetOf(slot));
  layout.search.added(moved);
  return { moved, leftover };
}

/** Puts an entry in the place of `target`. Changes nothing, and returns undefined, unless they share a block. */
export function* replaceInBlock<T extends Entry>(
  layout: Layout,
  source: T,
  target: Entry,
): Operation<Renamed<T> | undefined> {
  const block = blockOfEntry(source);
  const fits =
    block === blockOfEntry(target) && (target.id % SLOTS_PER_BLOCK) + layout.headSlots <= SLOTS_PER_BLOCK;
  // A vendor's clusters are freed only by `remove`.
  if (!fits || layout.otherContent(source).length > 0) return undefined;
  const moved = layout.inPlaceOf(target, source);
  yield* layout.update(moved);
  // The block is in the cache, so nothing is stored between the two edits.
  return { moved, leftover: clear(layout, source, yield* layout.cache.edit(block)) };
}
