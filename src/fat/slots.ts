// The bytes of a directory's 32-byte slots.

export { END_OF_DIRECTORY } from '../layout/entry.ts';

export const DELETED = 0xe5;
export const DOT = 0x2e;
export const SHORT_NAME_LENGTH = 11;

export const AT_ATTRIBUTES = 11;
export const AT_CASE = 12;
export const AT_CREATED_HUNDREDTHS = 13;
export const AT_CREATED = 14;
export const AT_ACCESSED = 18;
export const AT_CLUSTER_HIGH = 20;
export const AT_MODIFIED = 22;
export const AT_CLUSTER_LOW = 26;
export const AT_SIZE = 28;

export const LOWER_CASE_BASE = 0x08;
export const LOWER_CASE_EXTENSION = 0x10;

/** No driver sets these. */
export const RESERVED_ATTRIBUTES = 0xc0;
/** The attributes that mark a slot as part of a long name. */
export const LONG_NAME = 0x0f;
/** Set in the ordinal of a long name's last part, which is stored first. */
export const LAST_PART = 0x40;
export const AT_CHECKSUM = 13;
export const UNITS_PER_SLOT = 13;
export const MAX_LONG_SLOTS = 20;

export const MAX_DIRECTORY_SLOTS = 65536;

/** Where a long-name slot keeps its unit number `index`. */
export function unitOffset(index: number): number {
  return 2 * index + (index < 5 ? 1 : index < 11 ? 4 : 6);
}

/** Ties the parts of a long name to their short name. */
export function shortNameChecksum(record: Uint8Array): number {
  let sum = 0;
  for (let i = 0; i < SHORT_NAME_LENGTH; i++) sum = (((sum & 1) << 7) + (sum >> 1) + record[i]) & 0xff;
  return sum;
}
