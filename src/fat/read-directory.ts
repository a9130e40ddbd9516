import { BLOCK_SIZE } from '../block/device.ts';
import { readUint } from '../io/bytes.ts';
import { corrupt } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { DirectoryScan } from '../layout/directory-scan.ts';
import { readPastMark } from '../layout/end-mark.ts';
import {
  blankEntry,
  type Entry,
  isDirectory,
  SLOT_SIZE,
  SLOTS_PER_BLOCK,
  VOLUME_LABEL,
} from '../layout/entry.ts';
import type { Layout } from '../layout/layout.ts';
import { pathSafe } from '../layout/names.ts';
import { decodeShortName, isPlausibleShortName } from './short-name.ts';
import {
  AT_ATTRIBUTES,
  AT_CHECKSUM,
  AT_CLUSTER_HIGH,
  AT_CLUSTER_LOW,
  AT_SIZE,
  DELETED,
  DOT,
  END_OF_DIRECTORY,
  LAST_PART,
  LONG_NAME,
  MAX_DIRECTORY_SLOTS,
  MAX_LONG_SLOTS,
  RESERVED_ATTRIBUTES,
  shortNameChecksum,
  UNITS_PER_SLOT,
  unitOffset,
} from './slots.ts';

/** What stands in for a block that cannot be read. */
const SKIPPED = new Uint8Array(BLOCK_SIZE).fill(DELETED);

export function recordedCluster(layout: Layout, record: Uint8Array): number {
  const high = layout.table.bits === 32 ? readUint(record, AT_CLUSTER_HIGH, 2) & 0x0fff : 0;
  return high * 65536 + readUint(record, AT_CLUSTER_LOW, 2);
}

/** The entry that a short slot describes, under its short name. */
export function decodeRecord(layout: Layout, record: Uint8Array): Entry {
  const entry = blankEntry(record[AT_ATTRIBUTES], record);
  entry.first = recordedCluster(layout, record);
  entry.size = isDirectory(entry) ? 0 : readUint(record, AT_SIZE, 4);
  entry.clusters = layout.clustersFor(isDirectory(entry) ? MAX_DIRECTORY_SLOTS * SLOT_SIZE : entry.size);
  entry.name = pathSafe(decodeShortName(record, layout.codePage));
  if (entry.attributes & VOLUME_LABEL || record[0] === DOT) entry.internal = true;
  return entry;
}

/** One odd field leaves a file a file. It takes two to show that the slot was never an entry. */
function isNoise({ attributes, internal, record }: Entry): boolean {
  return (attributes & RESERVED_ATTRIBUTES) > 0 && (internal || !isPlausibleShortName(record));
}

export function* readFatEntry(
  layout: Layout,
  directory: Entry,
  from: number,
  scan?: DirectoryScan,
): Operation<Entry | undefined> {
  let block = 0;
  let bytes!: Uint8Array;
  // The long name so far: its units, its first slot, its checksum and the ordinal of its latest part.
  let units: number[] = [];
  let start = 0;
  let checksum = 0;
  let ordinal = 0;
  for (let slot = from; ; slot++) {
    const at = (slot % SLOTS_PER_BLOCK) * SLOT_SIZE;
    if (!block || !at) {
      if (scan && slot >= scan.limit && !ordinal) return undefined;
      if (!at) yield;
      block = yield* layout.slotBlock(directory, slot);
      if (!block) return undefined;
      try {
        bytes = yield* layout.cache.read(block, layout.run);
      } catch (error) {
        if (!scan?.skips(error)) throw error;
        bytes = SKIPPED;
      }
    }
    const mark = bytes[at];
    if (mark === END_OF_DIRECTORY) {
      // Even an empty subdirectory has its dot entries.
      if (scan && slot === 0 && directory.directory)
        scan.damage ??= corrupt("the directory's start has been wiped");
      return scan && (yield* readPastMark(layout, directory, slot, bytes, scan));
    }
    if (mark === DELETED) {
      ordinal = 0;
    } else if ((bytes[at + AT_ATTRIBUTES] & 0x3f) === LONG_NAME) {
      if (mark > LAST_PART && mark <= LAST_PART + MAX_LONG_SLOTS) {
        units = [];
        start = slot;
        checksum = bytes[at + AT_CHECKSUM];
        ordinal = mark - LAST_PART;
      } else {
        ordinal = mark === ordinal - 1 && checksum === bytes[at + AT_CHECKSUM] ? mark : 0;
      }
      for (let i = UNITS_PER_SLOT - 1; ordinal && i >= 0; i--) {
        const unit = readUint(bytes, at + unitOffset(i), 2);
        // Units arrive last first, so a terminator discards the padding that came before it.
        if (unit) units.push(unit);
        else units = [];
      }
    } else {
      const entry = decodeRecord(layout, new Uint8Array(bytes.subarray(at, at + SLOT_SIZE)));
      if (scan && isNoise(entry)) scan.damage ??= corrupt('part of the directory has been overwritten');
      entry.directory = directory;
      entry.slot = slot;
      entry.end = slot + 1;
      entry.id = block * SLOTS_PER_BLOCK + at / SLOT_SIZE;
      if (ordinal === 1 && units.length && checksum === shortNameChecksum(entry.record)) {
        entry.slot = start;
        entry.alias = entry.name;
        entry.name = pathSafe(String.fromCharCode(...units.reverse()));
      }
      return entry;
    }
  }
}
