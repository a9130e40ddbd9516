import { writeUint } from '../io/bytes.ts';
import type { Operation } from '../io/operation.ts';
import { moveEndMark } from '../layout/end-mark.ts';
import {
  blockStart,
  type Entry,
  isDirectory,
  offsetOf,
  SLOT_SIZE,
  SLOTS_PER_BLOCK,
} from '../layout/entry.ts';
import type { Layout } from '../layout/layout.ts';
import { checkName } from '../layout/names.ts';
import { aliasFor, encodeShortName, fitsShortName, toShortName } from './short-name.ts';
import {
  AT_ATTRIBUTES,
  AT_CHECKSUM,
  AT_CLUSTER_HIGH,
  AT_CLUSTER_LOW,
  AT_SIZE,
  LAST_PART,
  LONG_NAME,
  shortNameChecksum,
  UNITS_PER_SLOT,
  unitOffset,
} from './slots.ts';

/** How many slots a name takes. */
export function slotsFor(name: string): number {
  checkName(name);
  return fitsShortName(name) ? 1 : 1 + Math.ceil(name.length / UNITS_PER_SLOT);
}

/** One slot's bytes, to change before the next use of the cache. */
export function* editSlot(layout: Layout, directory: Entry, slot: number): Operation<Uint8Array> {
  return (yield* layout.editSlots(directory, slot)).subarray(offsetOf(slot), offsetOf(slot) + SLOT_SIZE);
}

export function encodeCluster(layout: Layout, record: Uint8Array, cluster: number): void {
  writeUint(record, AT_CLUSTER_LOW, 2, cluster);
  // FAT12 and FAT16 have other uses for the high word.
  if (layout.table.bits === 32) writeUint(record, AT_CLUSTER_HIGH, 2, cluster >>> 16);
}

/** Brings `entry.record` up to date, and returns it. */
export function encodeRecord(layout: Layout, entry: Entry): Uint8Array {
  const { record } = entry;
  record[AT_ATTRIBUTES] = entry.attributes;
  encodeCluster(layout, record, entry.size || isDirectory(entry) ? entry.first : 0);
  writeUint(record, AT_SIZE, 4, entry.size);
  return record;
}

function encodeLongPart(slot: Uint8Array, name: string, ordinal: number, checksum: number): void {
  slot[0] = ordinal * UNITS_PER_SLOT >= name.length ? ordinal | LAST_PART : ordinal;
  slot[AT_ATTRIBUTES] = LONG_NAME;
  slot[AT_CHECKSUM] = checksum;
  for (let i = 0; i < UNITS_PER_SLOT; i++) {
    const index = (ordinal - 1) * UNITS_PER_SLOT + i;
    writeUint(
      slot,
      unitOffset(i),
      2,
      index < name.length ? name.charCodeAt(index) : index > name.length ? 0xffff : 0,
    );
  }
}

function* freeAlias(layout: Layout, directory: Entry, name: string): Operation<string> {
  // An 8.3 name in mixed case is its own alias.
  if (toShortName(name) === name) return name;
  for (let attempt = 1; ; attempt++) {
    const alias = aliasFor(name, attempt);
    if (!(yield* layout.search.mayHold(directory, alias))) return alias;
  }
}

export function* encodeFatEntry<T extends Entry>(
  layout: Layout,
  directory: Entry,
  name: string,
  source: T,
): Operation<{ entry: T; slots: Uint8Array }> {
  const longSlots = slotsFor(name) - 1;
  const alias = longSlots ? (yield* freeAlias(layout, directory, name)).toUpperCase() : undefined;
  const entry: T = { ...source, record: new Uint8Array(source.record), name, alias };
  encodeShortName(entry.record, alias ?? name);
  const checksum = shortNameChecksum(entry.record);
  const slots = new Uint8Array((longSlots + 1) * SLOT_SIZE);
  for (let index = 0; index < longSlots; index++) {
    encodeLongPart(slots.subarray(index * SLOT_SIZE), name, longSlots - index, checksum);
  }
  slots.set(encodeRecord(layout, entry), longSlots * SLOT_SIZE);
  return { entry, slots };
}

export function* insertFatEntry<T extends Entry>(
  layout: Layout,
  directory: Entry,
  name: string,
  source: T,
): Operation<T> {
  const first = yield* layout.findRoom(directory, name);
  const { entry, slots } = yield* encodeFatEntry(layout, directory, name, source);
  yield* layout.place(entry, directory, first, slots.length / SLOT_SIZE);
  yield* moveEndMark(layout, directory, first, entry.end);
  layout.unfinished++;
  for (let slot = first; slot < entry.end; ) {
    // The short slot makes the file appear, so its whole long name is stored first.
    if (slot > first) yield* layout.cache.flush();
    const end = Math.min(entry.end, blockStart(slot) + SLOTS_PER_BLOCK);
    const part = slots.subarray((slot - first) * SLOT_SIZE, (end - first) * SLOT_SIZE);
    (yield* layout.editSlots(directory, slot)).set(part, offsetOf(slot));
    slot = end;
  }
  layout.unfinished--;
  layout.search.added(entry);
  return entry;
}
