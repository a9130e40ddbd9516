// Judges one file's entry set on its own, and works out what it should hold.
import { BLOCK_SIZE } from '../../../block/device.ts';
import { nameHash } from '../../../exfat/checksums.ts';
import {
  AT_ATTRIBUTES,
  AT_NAME_HASH,
  AT_NAME_LENGTH,
  AT_SECONDARY_COUNT,
  AT_SIZE,
  AT_VALID_LENGTH,
  buildSet,
  checksumHolds,
  decodeName,
  END_OF_DIRECTORY,
  encodeHead,
  HEAD_BYTES,
  IN_USE,
  KNOWN_TYPES,
  MAX_DIRECTORY_BYTES,
  NAME,
  nameEnd,
  STREAM,
  slotsForName,
  UNUSED,
  VENDOR_TYPES,
  vendorSlots,
} from '../../../exfat/entry-set.ts';
import type { ExfatLayout } from '../../../exfat/layout.ts';
import { isHalfUpdated } from '../../../exfat/read-directory.ts';
import { writeSlots } from '../../../exfat/write-directory.ts';
import { readUint, writeUint } from '../../../io/bytes.ts';
import type { Operation } from '../../../io/operation.ts';
import { DIRECTORY, type Entry, isDirectory, SLOT_SIZE } from '../../../layout/entry.ts';
import { MAX_NAME_UNITS } from '../../../layout/names.ts';
import type { ProblemKind } from '../problem.ts';

const FORBIDDEN = /[^ -\uffff]|["*/:<>?\\|]|^\.\.?$/g;

export function keepSlots(slots: Uint8Array, keep: (slot: Uint8Array) => boolean): Uint8Array {
  const kept: Uint8Array[] = [];
  for (let at = 0; at < slots.length; at += SLOT_SIZE) kept.push(slots.subarray(at, at + SLOT_SIZE));
  return Buffer.concat(kept.filter(keep));
}

/** Stores a set anew where it is. `name` and `vendor` take no more slots than it has. */
export function* rewriteSet(layout: ExfatLayout, entry: Entry, name: string, vendor?: Uint8Array): Operation {
  const slots = new Uint8Array(entry.record.length);
  for (let at = 0; at < slots.length; at += SLOT_SIZE) slots[at] = UNUSED;
  slots.set(encodeHead({ ...entry, record: buildSet(entry.record, name, layout.capitals, vendor) }));
  yield* writeSlots(layout, entry.directory as Entry, entry.slot, slots);
}

function hasItsHash(layout: ExfatLayout, set: Uint8Array, name: string): boolean {
  return nameHash(name, layout.capitals) === readUint(set, AT_NAME_HASH, 2);
}

/** The name that the set most likely had, made valid. */
function salvageName(layout: ExfatLayout, set: Uint8Array): string {
  const [unpadded] = decodeName(set, MAX_NAME_UNITS).split('\0');
  const name = hasItsHash(layout, set, unpadded) ? unpadded : decodeName(set).replace(/\0+$/, '') || unpadded;
  return name.replace(FORBIDDEN, '_') || '_';
}

function checksumHoldsWith(set: Uint8Array, offset: number, length: number, value: number): boolean {
  const changed = new Uint8Array(set);
  writeUint(changed, offset, length, value);
  return checksumHolds(changed);
}

/** Where two fields of a set contradict each other, its checksum may say which of them is the damaged one. */
function undoDamage(layout: ExfatLayout, entry: Entry): void {
  const { record, size } = entry;
  const valid = readUint(record, AT_VALID_LENGTH, 8);
  const asFile = entry.attributes & ~DIRECTORY;
  if (checksumHoldsWith(record, AT_VALID_LENGTH, 8, size)) {
    entry.unwritten = 0;
  } else if (checksumHoldsWith(record, AT_SIZE, 8, valid)) {
    entry.size = valid;
    entry.unwritten = 0;
  } else if (
    size % (layout.clusterBlocks * BLOCK_SIZE) &&
    checksumHoldsWith(record, AT_ATTRIBUTES, 1, asFile)
  ) {
    entry.attributes = asFile;
  }
}

/** A wrong size must not let contiguous content claim the free space, or the files, that lie after it. */
function* limitToAllocated(layout: ExfatLayout, entry: Entry, bitmapUsable: boolean): Operation {
  const { first, size } = entry;
  const wantedEnd = first + layout.clustersFor(size);
  const limit = layout.table.contains(first) ? Math.min(wantedEnd, layout.table.limit) : first;
  const end = bitmapUsable ? yield* layout.bitmap.find(first, limit, false) : limit;
  if (end === wantedEnd) return;
  const written = size - (entry.unwritten ?? 0);
  entry.size = Math.min(written, (end - first) * layout.clusterBlocks * BLOCK_SIZE);
  entry.unwritten = 0;
}

/** A contiguous directory whose size is in doubt needs no cluster after the one with its end mark. */
function* limitToEndMark(layout: ExfatLayout, directory: Entry): Operation {
  const start = layout.clusterBlock(directory.first);
  for (let index = 0; index * BLOCK_SIZE < Math.min(directory.size, MAX_DIRECTORY_BYTES); index++) {
    yield;
    const bytes = yield* layout.cache.read(start + index, layout.clusterBlocks);
    if (bytes.some((type, at) => at % SLOT_SIZE === 0 && type === END_OF_DIRECTORY)) {
      directory.size = (index + 1) * BLOCK_SIZE;
    }
  }
}

/** Whether a contiguous directory goes on, after its end mark, into a cluster that starts with no kind of slot. */
function* overrunsItsEnd(layout: ExfatLayout, directory: Entry): Operation<boolean> {
  if (!isDirectory(directory) || !directory.contiguous || !layout.table.contains(directory.first))
    return false;
  const present = Math.min(layout.clustersFor(directory.size), layout.table.limit - directory.first);
  for (let index = 1; index < Math.min(present, directory.clusters); index++) {
    yield;
    const [type] = yield* layout.cache.read(layout.clusterBlock(directory.first + index));
    if (type === END_OF_DIRECTORY || type === UNUSED || KNOWN_TYPES.includes(type | IN_USE)) continue;
    const needed = { ...directory, size: (index + 1) * layout.clusterBlocks * BLOCK_SIZE };
    yield* limitToEndMark(layout, needed);
    return layout.clustersFor(needed.size) <= index;
  }
  return false;
}

function findFault(layout: ExfatLayout, entry: Entry): [ProblemKind, string] | undefined {
  const { record: set, size } = entry;
  const name = decodeName(set);
  const valid = readUint(set, AT_VALID_LENGTH, 8);
  if (set.length !== (set[AT_SECONDARY_COUNT] + 1) * SLOT_SIZE)
    return ['bad-entry', 'its entry set is incomplete'];
  if (!checksumHolds(set)) {
    if (isHalfUpdated(layout, entry)) return ['bad-entry', 'its entry set was only half updated'];
    return ['checksum', 'its entry set fails its checksum'];
  }
  const goesOn = decodeName(set, name.length + 1).charCodeAt(name.length) > 0;
  if (goesOn || nameEnd(set) !== HEAD_BYTES + slotsForName(set[AT_NAME_LENGTH]) * SLOT_SIZE) {
    return ['bad-name', 'the length of its name is wrong'];
  }
  if (vendorSlots(set).some((type, at) => at % SLOT_SIZE === 0 && (type === STREAM || type === NAME))) {
    return ['bad-entry', 'its entry set has slots out of order'];
  }
  if (name.search(FORBIDDEN) >= 0) return ['bad-name', 'its name is not valid'];
  if (!hasItsHash(layout, set, name)) return ['checksum', 'the hash of its name is wrong'];
  if (valid > size) return ['size-mismatch', `has ${size} bytes, but says that ${valid} are valid`];
  if (!size && entry.contiguous) return ['bad-entry', 'is empty, but marked as contiguous'];
  if (size && entry.contiguous && entry.first + layout.clustersFor(size) > layout.table.limit) {
    return ['size-mismatch', 'runs past the end of the volume'];
  }
  if (!isDirectory(entry)) return undefined;
  const sized =
    size <= MAX_DIRECTORY_BYTES && size % (layout.clusterBlocks * BLOCK_SIZE) === 0 && valid === size;
  return sized ? undefined : ['size-mismatch', `is a directory of ${size} bytes, ${valid} of them valid`];
}

export interface SetFault {
  kind: ProblemKind;
  message: string;
  /** The entry as it will be once repaired. */
  repaired: Entry;
  fix(): Operation;
}

export function* judgeSet(
  layout: ExfatLayout,
  entry: Entry,
  bitmapUsable: boolean,
): Operation<SetFault | undefined> {
  const fault = findFault(layout, entry);
  if (!fault && !(yield* overrunsItsEnd(layout, entry))) return undefined;
  const [kind, message] = fault ?? ['size-mismatch', 'is a directory whose size takes in other data'];
  const repaired = { ...entry };
  const doubtful = !checksumHolds(entry.record) && !isHalfUpdated(layout, entry);
  if (doubtful) undoDamage(layout, repaired);
  const runsPastEnd = entry.first + layout.clustersFor(entry.size) > layout.table.limit;
  const hasAbsurdSize = kind === 'size-mismatch' && (runsPastEnd || isDirectory(entry));
  if (repaired.contiguous && (doubtful || hasAbsurdSize)) {
    yield* limitToAllocated(layout, repaired, bitmapUsable);
    if (isDirectory(repaired) && repaired.size !== entry.size) yield* limitToEndMark(layout, repaired);
  }
  if (yield* overrunsItsEnd(layout, repaired)) yield* limitToEndMark(layout, repaired);
  if (isDirectory(repaired)) {
    const clusterBytes = layout.clusterBlocks * BLOCK_SIZE;
    repaired.size = Math.min(MAX_DIRECTORY_BYTES, layout.clustersFor(repaired.size) * clusterBytes);
  }
  repaired.clusters = layout.clustersFor(repaired.size);
  if (!repaired.size) repaired.first = 0;
  const name = salvageName(layout, entry.record);
  const nameCutShort = decodeName(entry.record).length < entry.record[AT_NAME_LENGTH];
  const vendor = keepSlots(vendorSlots(entry.record), ([type]) =>
    doubtful || nameCutShort ? VENDOR_TYPES.includes(type) : type !== STREAM && type !== NAME,
  );
  return { kind, message, repaired, fix: () => rewriteSet(layout, repaired, name, vendor) };
}
