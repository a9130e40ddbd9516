import { BLOCK_SIZE } from '../block/device.ts';
import { readUint } from '../io/bytes.ts';
import { corrupt } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { DirectoryScan } from '../layout/directory-scan.ts';
import { readPastMark } from '../layout/end-mark.ts';
import { blankEntry, type Entry, isDirectory, SLOT_SIZE, SLOTS_PER_BLOCK } from '../layout/entry.ts';
import type { Layout } from '../layout/layout.ts';
import { pathSafe } from '../layout/names.ts';
import type { Geometry } from './boot.ts';
import { nameHash } from './checksums.ts';
import {
  ALLOCATION_POSSIBLE,
  AT_ATTRIBUTES,
  AT_DATA_LENGTH,
  AT_FIRST_CLUSTER,
  AT_NAME_HASH,
  AT_NAME_LENGTH,
  AT_PRIMARY_FLAGS,
  AT_SECONDARY_COUNT,
  AT_SECONDARY_FLAGS,
  AT_STREAM,
  AT_STREAM_FLAGS,
  AT_VALID_LENGTH,
  BENIGN,
  checksumHolds,
  decodeName,
  END_OF_DIRECTORY,
  FILE,
  HEAD_BYTES,
  IN_USE,
  isHeadSplit,
  isSecondary,
  KNOWN_TYPES,
  MAX_DIRECTORY_BYTES,
  NAME,
  NO_FAT_CHAIN,
  STREAM,
  slotsForName,
  UNUSED,
  vendorSlots,
} from './entry-set.ts';

/** What stands in for a block that cannot be read. */
const SKIPPED = new Uint8Array(BLOCK_SIZE).fill(UNUSED);

/** What reading a set needs to know about its volume. */
export interface SetSource extends Layout {
  readonly geometry: Geometry;
  /** The up-case table. */
  capitals: Uint16Array;
  /** For a check: damaged sets are read as they stand, and removing a set frees nothing. */
  repairing: boolean;
  /** Room for the longest set. */
  readonly setBuffer: Uint8Array;
}

/** Gives `entry` the clusters that the slot at `at` of `bytes` names. */
export function decodeContent(
  layout: Layout,
  entry: Entry,
  bytes: Uint8Array,
  at: number,
  flags: number,
): Entry {
  entry.first = readUint(bytes, at + AT_FIRST_CLUSTER, 4);
  entry.size = readUint(bytes, at + AT_DATA_LENGTH, 8);
  entry.clusters = layout.clustersFor(entry.size);
  entry.contiguous = (flags & NO_FAT_CHAIN) > 0;
  return entry;
}

/** The clusters that a set owns besides a file's content, as nameless entries. */
export function vendorContent(layout: Layout, set: Uint8Array): Entry[] {
  const slots = set[0] === FILE ? vendorSlots(set) : set;
  const owned: Entry[] = [];
  for (let at = 0; at < slots.length; at += SLOT_SIZE) {
    const flags = slots[at + (isSecondary(slots[at]) ? AT_SECONDARY_FLAGS : AT_PRIMARY_FLAGS)];
    // Critical primary slots use the place of the flags for fields of their own.
    const hasFlags = isSecondary(slots[at]) ? ![STREAM, NAME].includes(slots[at]) : slots[at] & BENIGN;
    if (!(hasFlags && flags & ALLOCATION_POSSIBLE)) continue;
    const content = decodeContent(
      layout,
      blankEntry(0, slots.subarray(at, at + SLOT_SIZE)),
      slots,
      at,
      flags,
    );
    if (content.clusters) owned.push(content);
  }
  return owned;
}

/** Whether a wrong checksum is what a power cut in `updateSet` leaves: a whole set, with new times. */
export function isHalfUpdated(layout: SetSource, { record, slot }: Entry): boolean {
  if (!isHeadSplit(slot) || !(layout.unclean || layout.unfinished)) return false;
  return nameHash(decodeName(record), layout.capitals) === readUint(record, AT_NAME_HASH, 2);
}

function findDamage(layout: SetSource, entry: Entry, name: string): string | undefined {
  const set = entry.record;
  if (set.length !== (set[AT_SECONDARY_COUNT] + 1) * SLOT_SIZE) return 'is incomplete';
  if (!checksumHolds(set) && !isHalfUpdated(layout, entry)) return 'fails its checksum';
  if (!name || name.length !== set[AT_NAME_LENGTH]) return 'has a name of the wrong length';
  if (entry.clusters > layout.geometry.clusterCount) return 'is larger than the volume';
  return undefined;
}

function decodeFile(layout: SetSource, entry: Entry): void {
  const set = entry.record;
  const name = decodeName(set);
  entry.name = pathSafe(name);
  entry.attributes = set[AT_ATTRIBUTES];
  decodeContent(layout, entry, set, AT_STREAM, set[AT_STREAM_FLAGS]);
  entry.unwritten = isDirectory(entry) ? 0 : Math.max(0, entry.size - readUint(set, AT_VALID_LENGTH, 8));
  const damage = findDamage(layout, entry, name);
  if (isDirectory(entry)) entry.clusters = Math.min(entry.clusters, layout.clustersFor(MAX_DIRECTORY_BYTES));
  if (!damage || layout.repairing) return;
  entry.damage = `the entry of ${entry.name} ${damage}`;
  // Whatever clusters it names may be another file's.
  entry.first = entry.clusters = 0;
}

/** Whether a set with `count` slots so far goes on with a slot of this type. */
function continuesWith(set: Uint8Array, count: number, type: number): boolean {
  if (set[0] !== FILE) return (set[0] & BENIGN) > 0 && count <= set[AT_SECONDARY_COUNT] && isSecondary(type);
  if (count < 3) return type === (count === 1 ? STREAM : NAME);
  if (count <= set[AT_SECONDARY_COUNT]) return isSecondary(type);
  // A damaged count does not cost a file the end of its name.
  return type === NAME && count < 2 + slotsForName(set[AT_NAME_LENGTH]);
}

/** For a slot outside any set. Of the types that are not known, only a benign primary may stand there. */
function isNoise(type: number): boolean {
  return type > IN_USE && (isSecondary(type) || !(type & BENIGN)) && !KNOWN_TYPES.includes(type);
}

/** For a chain that ends before `slot`. The root has no size, but erased flash reads as nothing but ends of chains. */
function* endsTooSoon(layout: Layout, directory: Entry, slot: number): Operation<boolean> {
  if (directory.directory) return slot < directory.clusters * layout.clusterBlocks * SLOTS_PER_BLOCK;
  const links = yield* layout.cache.read(layout.table.blockOf(yield* layout.chains.last(directory)));
  return links.every((byte) => byte === 0xff);
}

/**
 * The next set that starts at or after `from`. Secondary slots that belong to no set, and a File slot without
 * a Stream and a name, are what a power cut leaves of a set that was being made or removed: they count as free.
 */
export function* readSet(
  layout: SetSource,
  directory: Entry,
  from: number,
  scan?: DirectoryScan,
): Operation<Entry | undefined> {
  if (directory.damage) throw corrupt(directory.damage);
  // One operation runs on a volume at a time, so the slots can be gathered in the layout's own buffer.
  const set = layout.setBuffer;
  let count = 0;
  let start = 0;
  let id = 0;
  let block = 0;
  let bytes: Uint8Array | undefined;
  for (let slot = from; ; slot++) {
    const at = (slot % SLOTS_PER_BLOCK) * SLOT_SIZE;
    if (!bytes || !at) {
      if (count > 0 && !continuesWith(set, count, count === 1 ? STREAM : NAME)) break;
      if (scan && slot >= scan.limit && count === 0) break;
      if (!at) yield;
      block = yield* layout.slotBlock(directory, slot);
      if (!block) {
        if (scan && (yield* endsTooSoon(layout, directory, slot)))
          scan.damage ??= corrupt("a directory's chain is too short");
        break;
      }
      try {
        bytes = yield* layout.cache.read(block, layout.run);
      } catch (error) {
        if (!scan?.skips(error)) throw error;
        bytes = SKIPPED;
      }
    }
    const type: number = bytes[at];
    if (count > 0 && !continuesWith(set, count, type)) {
      if (set[0] !== FILE || count * SLOT_SIZE > HEAD_BYTES) break;
      count = 0;
    }
    if (count === 0) {
      if (type === END_OF_DIRECTORY)
        return scan && (yield* readPastMark(layout, directory, slot, bytes, scan));
      if (scan && isNoise(type)) scan.damage ??= corrupt('part of the directory has been overwritten');
      if (type < IN_USE || isSecondary(type)) continue;
      start = slot;
      id = block * SLOTS_PER_BLOCK + at / SLOT_SIZE;
    }
    for (let offset = 0; offset < SLOT_SIZE; offset++) set[count * SLOT_SIZE + offset] = bytes[at + offset];
    count++;
  }
  if (count === 0 || (set[0] === FILE && count * SLOT_SIZE <= HEAD_BYTES)) return undefined;
  // From Node's pool, which is several times quicker than an array buffer for each entry.
  const record = Buffer.allocUnsafe(count * SLOT_SIZE);
  record.set(set.subarray(0, record.length));
  const entry = blankEntry(0, record);
  entry.directory = directory;
  entry.slot = start;
  entry.end = start + count;
  entry.id = id;
  if (set[0] === FILE) decodeFile(layout, entry);
  else entry.internal = true;
  return entry;
}
