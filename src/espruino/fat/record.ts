// An entry's short slot, and the times in it.
import {
  ACCESSED_DATE,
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
import { type Entry, fat } from '../state.ts';

const FIRST_YEAR = 1980;
const LAST_YEAR = 2107;
const FIRST_DATE = 0x0021;
const LAST_DATE = 0xff9f;
const LAST_TIME = 0xbf7d;

/** An entry with no name, clusters or times. */
export function blankEntry(attributes: number): Entry {
  return { record: new Uint16Array(SLOT_SIZE / 2), attributes, first: 0, size: 0, clusters: 0, id: 0 };
}

/** Notes a change. Encoding the time at each write would be slow. */
export function touch(entry: Entry): void {
  // The time must not be 0, which stands for no change.
  entry.changedAt = Math.floor(Date.now()) || 1;
}

export function setCluster(record: Uint16Array, cluster: number): void {
  record[CLUSTER_LOW] = cluster;
  if (fat.bits > 16) record[CLUSTER_HIGH] = cluster >> 16;
}

/** Brings `entry.record` up to date. Times are local, in steps of two seconds. */
export function updateRecord(entry: Entry): void {
  const record = entry.record;
  if (entry.changedAt) {
    const now = new Date(entry.changedAt);
    const year = now.getFullYear();
    let date = ((year - FIRST_YEAR) << 9) | ((now.getMonth() + 1) << 5) | now.getDate();
    let time = (now.getHours() << 11) | (now.getMinutes() << 5) | (now.getSeconds() >> 1);
    if (year < FIRST_YEAR || year > LAST_YEAR) {
      date = year < FIRST_YEAR ? FIRST_DATE : LAST_DATE;
      time = year < FIRST_YEAR ? 0 : LAST_TIME;
    }
    record[MODIFIED_DATE] = record[ACCESSED_DATE] = date;
    record[MODIFIED_TIME] = time;
    if (!entry.id) {
      record[CREATED_DATE] = date;
      record[CREATED_TIME] = time;
    }
  }
  record[ATTRIBUTES_WORD] = (record[ATTRIBUTES_WORD] & 0xff) | (entry.attributes << 8);
  record[SIZE_LOW] = entry.size & 0xffff;
  record[SIZE_HIGH] = entry.size >>> 16;
  setCluster(record, entry.size || entry.attributes & DIRECTORY ? entry.first : 0);
}

/** In milliseconds. An impossible time reads as the start of 1980. */
export function modifiedTime(record: Uint16Array): number {
  const date = record[MODIFIED_DATE];
  const time = record[MODIFIED_TIME];
  const month = ((date >> 5) & 15) - 1;
  const minute = (time >> 5) & 63;
  const second = (time & 31) * 2;
  const possible = month >= 0 && month < 12 && date & 31 && time >> 11 < 24 && minute < 60 && second < 60;
  if (!possible) return new Date(FIRST_YEAR, 0, 1, 0, 0, 0).getTime();
  return new Date(FIRST_YEAR + (date >> 9), month, date & 31, time >> 11, minute, second).getTime();
}
