// An entry's short slot, and the times in it.
import {
  ACCESSED_DATE,
  ARCHIVE,
  ATTRIBUTES_WORD,
  CLUSTER_HIGH,
  CLUSTER_LOW,
  CREATED_DATE,
  CREATED_TIME,
  DIRECTORY,
  MODIFIED_DATE,
  MODIFIED_TIME,
  SIZE_HIGH,
  SIZE_LOW,
  SLOT_SIZE,
} from '../constants.ts';
import { E } from '../globals.ts';
import { type Entry, fat } from '../state.ts';
import { clustersFor } from './table.ts';

const FIRST_YEAR = 1980;
const LAST_YEAR = 2107;
// As a date in the high word and a time in the low one.
const EARLIEST = 0x00210000;
const LATEST = 0xff9fbf7d;

/**
 * Changing the words may change the string too.
 * @inline
 */
export function wordsOf(record: string): Uint16Array {
  return new Uint16Array(E.toArrayBuffer(record));
}

/** The entry that a short slot describes, still without a name. */
export function decodeRecord(record: string): Entry {
  const words = wordsOf(record);
  const dosAttributes = words[ATTRIBUTES_WORD] >> 8;
  const isFolder = dosAttributes & DIRECTORY;
  const fileSize = isFolder ? 0 : words[SIZE_HIGH] * 0x10000 + words[SIZE_LOW];
  // FAT12 and FAT16 have other uses for the high word.
  const first = ((words[CLUSTER_HIGH] << 16) | words[CLUSTER_LOW]) & (fat.endMark | 0xffff);
  return { record, dosAttributes, isFolder, fileSize, first, clusters: clustersFor(fileSize), id: 0 };
}

/** An entry with no name, clusters or times. */
export function blankEntry(attributes: number): Entry {
  return decodeRecord(String.fromCharCode(attributes).padStart(12, '\0').padEnd(SLOT_SIZE, '\0'));
}

/** Notes a change. Encoding the time at each write would be slow. */
export function touch(entry: Entry): void {
  // 0 stands for no change.
  entry.changedAt = Math.floor(Date.now()) || 1;
}

/** Brings `entry.record` up to date, and returns it. Times are local, in steps of two seconds. */
export function updateRecord(entry: Entry): string {
  const words = wordsOf(entry.record);
  const first = entry.fileSize || entry.isFolder ? entry.first : 0;
  if (entry.changedAt) {
    const now = new Date(entry.changedAt);
    const year = now.getFullYear() - FIRST_YEAR;
    const date = (year << 9) | ((now.getMonth() + 1) << 5) | now.getDate();
    const time = (now.getHours() << 11) | (now.getMinutes() << 5) | (now.getSeconds() >> 1);
    const stamp = year < 0 ? EARLIEST : year > LAST_YEAR - FIRST_YEAR ? LATEST | 0 : (date << 16) | time;
    words[MODIFIED_DATE] = words[ACCESSED_DATE] = stamp >> 16;
    words[MODIFIED_TIME] = stamp;
    if (!entry.id) {
      words[CREATED_DATE] = stamp >> 16;
      words[CREATED_TIME] = stamp;
    }
    if (!entry.isFolder) entry.dosAttributes |= ARCHIVE;
  }
  words[ATTRIBUTES_WORD] = (words[ATTRIBUTES_WORD] & 0xff) | (entry.dosAttributes << 8);
  words[SIZE_LOW] = entry.fileSize | 0;
  words[SIZE_HIGH] = entry.fileSize >> 16;
  words[CLUSTER_LOW] = first;
  if (fat.bits > 16) words[CLUSTER_HIGH] = first >> 16;
  entry.record = E.toString(new Uint8Array(words.buffer));
  return entry.record;
}

/** In milliseconds. An impossible time reads as the start of 1980. */
export function modifiedTime(record: string): number {
  const words = wordsOf(record);
  let date = words[MODIFIED_DATE];
  let time = words[MODIFIED_TIME];
  const month = (date >> 5) & 15;
  if (!(month && month < 13 && date & 31 && time >> 11 < 24 && ((time >> 5) & 63) < 60 && (time & 31) < 30)) {
    date = EARLIEST >> 16;
    time = 0;
  }
  const day = date & 31;
  return new Date(
    FIRST_YEAR + (date >> 9),
    ((date >> 5) & 15) - 1,
    day,
    time >> 11,
    (time >> 5) & 63,
    (time & 31) * 2,
  ).getTime();
}
