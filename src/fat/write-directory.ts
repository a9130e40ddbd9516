import { writeUint } from '../io/bytes.ts';
import type { Operation } from '../io/operation.ts';
import { type Entry, isDirectory, SLOT_SIZE, SLOTS_PER_BLOCK } from '../layout/entry.ts';
import type { Layout } from '../layout/layout.ts';
import { checkName } from '../layout/names.ts';
import { aliasFor, encodeShortName, fitsShortName, toShortName } from './short-name.ts';
import {
  AT_ATTRIBUTES,
  AT_CHECKSUM,
  AT_CLUSTER_HIGH,
  AT_CLUSTER_LOW,
  AT_SIZE,
  DELETED,
  END_OF_DIRECTORY,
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
  const block = yield* layout.slotBlock(directory, slot);
  const bytes = yield* layout.cache.edit(block);
  const at = (slot % SLOTS_PER_BLOCK) * SLOT_SIZE;
  return bytes.subarray(at, at + SLOT_SIZE);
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
  slot.fill(0);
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

/** Some devices leave junk after a directory's end mark. Overwriting the mark must not bring it to life. */
function* moveEndMark(layout: Layout, directory: Entry, from: number, end: number): Operation {
  let ended = false;
  let cleared = false;
  for (let slot = from; slot <= end; slot++) {
    const block = yield* layout.slotBlock(directory, slot);
    if (!block) break;
    const at = (slot % SLOTS_PER_BLOCK) * SLOT_SIZE;
    if ((yield* layout.cache.read(block))[at] === END_OF_DIRECTORY) {
      ended = true;
    } else if (ended) {
      (yield* layout.cache.edit(block))[at] = END_OF_DIRECTORY;
      cleared = true;
    }
  }
  if (cleared) yield* layout.cache.flush();
}

export function* insertFatEntry<T extends Entry>(
  layout: Layout,
  directory: Entry,
  name: string,
  source: T,
): Operation<T> {
  const first = yield* layout.findRoom(directory, name);
  const end = first + slotsFor(name);
  const last = end - 1;
  const record = new Uint8Array(source.record);
  const entry: T = { ...source, record, name, alias: undefined, directory, slot: first, end };
  if (last > entry.slot) {
    let alias = toShortName(name);
    for (let attempt = 1; attempt > 1 || alias !== name; attempt++) {
      alias = aliasFor(name, attempt);
      if (!(yield* layout.search.find(directory, alias))) break;
    }
    entry.alias = alias.toUpperCase();
  }
  encodeShortName(entry.record, entry.alias || name);
  while (!(yield* layout.slotBlock(directory, last))) yield* layout.growDirectory(directory);
  yield* moveEndMark(layout, directory, first, end);
  entry.id = (yield* layout.slotBlock(directory, last)) * SLOTS_PER_BLOCK + (last % SLOTS_PER_BLOCK);

  const checksum = shortNameChecksum(entry.record);
  layout.unfinished++;
  for (let slot = entry.slot; slot < last; slot++) {
    encodeLongPart(yield* editSlot(layout, directory, slot), name, last - slot, checksum);
    // The short slot makes the file appear, so its whole long name is stored first.
    if (slot % SLOTS_PER_BLOCK === SLOTS_PER_BLOCK - 1) yield* layout.cache.flush();
  }
  (yield* editSlot(layout, directory, last)).set(encodeRecord(layout, entry));
  layout.unfinished--;
  layout.search.added(entry);
  return entry;
}

/** Goes from the short slot back, so that the file never shows under its alias. */
export function* removeFatEntry(layout: Layout, entry: Entry): Operation {
  for (let slot = entry.end - 1; slot >= entry.slot; slot--) {
    (yield* editSlot(layout, entry.directory as Entry, slot))[0] = DELETED;
    if (slot === entry.end - 1) layout.search.removed(entry);
    if (slot > entry.slot && slot % SLOTS_PER_BLOCK === 0) yield* layout.cache.flush();
  }
}
