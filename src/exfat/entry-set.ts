// A file's entry set: a File slot, a Stream slot, its name in slots of 15 units, and any slots of a vendor's.
import { readUint, writeUint } from '../io/bytes.ts';
import { type Entry, SLOT_SIZE, SLOTS_PER_BLOCK } from '../layout/entry.ts';
import { nameHash, setChecksum } from './checksums.ts';

// A slot's first byte is its type.
export { END_OF_DIRECTORY } from '../layout/entry.ts';
export const UNUSED = 0x7f;
export const IN_USE = 0x80;
const SECONDARY = 0x40;
/** A driver that does not know this type may pass over it. */
export const BENIGN = 0x20;
export const BITMAP = 0x81;
export const UPCASE = 0x82;
export const LABEL = 0x83;
export const FILE = 0x85;
export const STREAM = 0xc0;
export const NAME = 0xc1;
/** A vendor's own data, and a vendor's own clusters. */
export const VENDOR_TYPES = [0xe0, 0xe1];
/** The numbered ones are a volume's GUID, and TexFAT's padding and access table. */
export const KNOWN_TYPES = [BITMAP, UPCASE, LABEL, FILE, STREAM, NAME, 0xa0, 0xa1, 0xa2, ...VENDOR_TYPES];

// In any slot that owns clusters.
export const AT_FIRST_CLUSTER = 20;
export const AT_DATA_LENGTH = 24;
export const AT_PRIMARY_FLAGS = 4;
export const AT_SECONDARY_FLAGS = 1;
export const ALLOCATION_POSSIBLE = 0x01;
export const NO_FAT_CHAIN = 0x02;

// From the start of a set.
export const AT_SECONDARY_COUNT = 1;
const AT_SET_CHECKSUM = 2;
export const AT_ATTRIBUTES = 4;
export const AT_STREAM = SLOT_SIZE;
export const AT_STREAM_FLAGS = AT_STREAM + AT_SECONDARY_FLAGS;
export const AT_NAME_LENGTH = AT_STREAM + 3;
export const AT_NAME_HASH = AT_STREAM + 4;
export const AT_VALID_LENGTH = AT_STREAM + 8;
export const AT_SIZE = AT_STREAM + AT_DATA_LENGTH;
/** The File and Stream slots, which hold all that changes while a file keeps its name. */
export const HEAD_BYTES = 2 * SLOT_SIZE;

export const UNITS_PER_SLOT = 15;
export const MAX_SET_SLOTS = 256;
export const MAX_DIRECTORY_BYTES = 256 * 1024 * 1024;

export function isSecondary(type: number): boolean {
  return type >= (IN_USE | SECONDARY);
}

/** Whether a set that starts at `slot` has its File slot in one block and its Stream slot in the next. */
export function isHeadSplit(slot: number): boolean {
  return slot % SLOTS_PER_BLOCK === SLOTS_PER_BLOCK - 1;
}

export function slotsForName(units: number): number {
  return Math.ceil(units / UNITS_PER_SLOT);
}

/** Where the run of name slots ends. */
export function nameEnd(set: Uint8Array): number {
  let at = HEAD_BYTES;
  while (set[at] === NAME) at += SLOT_SIZE;
  return at;
}

/** The slots after the name, which belong to a vendor. */
export function vendorSlots(set: Uint8Array): Uint8Array {
  return set.subarray(nameEnd(set));
}

/** The name, or as much of it as the set has slots for. */
export function decodeName(set: Uint8Array, length = set[AT_NAME_LENGTH]): string {
  const units: number[] = [];
  for (let at = HEAD_BYTES; set[at] === NAME; at += SLOT_SIZE) {
    for (let offset = 2; offset < SLOT_SIZE && units.length < length; offset += 2) {
      units.push(set[at + offset] | (set[at + offset + 1] << 8));
    }
  }
  return String.fromCharCode(...units);
}

export function checksumHolds(set: Uint8Array): boolean {
  return setChecksum(set) === readUint(set, AT_SET_CHECKSUM, 2);
}

/** A set with the head of `source` and a new name. `encodeHead` completes it. */
export function buildSet(
  source: Uint8Array,
  name: string,
  capitals: Uint16Array,
  vendor = vendorSlots(source),
): Uint8Array {
  const end = HEAD_BYTES + slotsForName(name.length) * SLOT_SIZE;
  const set = new Uint8Array(end + vendor.length);
  set.set(source.subarray(0, HEAD_BYTES));
  set[AT_NAME_LENGTH] = name.length;
  writeUint(set, AT_NAME_HASH, 2, nameHash(name, capitals));
  for (let index = 0, at = HEAD_BYTES; index < name.length; index++, at += 2) {
    if (at % SLOT_SIZE === 0) {
      set[at] = NAME;
      at += 2;
    }
    set[at] = name.charCodeAt(index);
    set[at + 1] = name.charCodeAt(index) >> 8;
  }
  set.set(vendor, end);
  return set;
}

/** Brings `entry.record` up to date, checksum included, and returns it. */
export function encodeHead(entry: Entry): Uint8Array {
  const { record: set, size } = entry;
  set[0] = FILE;
  set[AT_SECONDARY_COUNT] = set.length / SLOT_SIZE - 1;
  set[AT_ATTRIBUTES] = entry.attributes;
  set[AT_STREAM] = STREAM;
  // macOS wants AllocationPossible on an empty file too, and fsck.exfat refuses NoFatChain there.
  const chaining = size && entry.contiguous ? NO_FAT_CHAIN : 0;
  set[AT_STREAM_FLAGS] = (set[AT_STREAM_FLAGS] & ~NO_FAT_CHAIN) | ALLOCATION_POSSIBLE | chaining;
  writeUint(set, AT_VALID_LENGTH, 8, size - (entry.unwritten ?? 0));
  writeUint(set, AT_STREAM + AT_FIRST_CLUSTER, 4, size ? entry.first : 0);
  writeUint(set, AT_SIZE, 8, size);
  writeUint(set, AT_SET_CHECKSUM, 2, setChecksum(set));
  return set;
}
