// A file is called NAME-NUMBER-DATE.EXTENSION. The number gives the order, because a clock can be wrong.
import { posix } from 'node:path';
import type { LogSettings } from './options.ts';

const DAY_MS = 86_400_000;
const DIGITS = 8;
const LAST_DAY = Date.UTC(9999, 11, 31) / DAY_MS;

export interface LogFile {
  path: string;
  number: number;
  /** The day of its first record, counted from 1970. */
  day: number;
}

export function today({ now, timeZone }: LogSettings): number {
  const ms = now();
  const offsetMs = timeZone === 'utc' ? 0 : new Date(ms).getTimezoneOffset() * 60_000;
  return Math.max(0, Math.min(LAST_DAY, Math.floor((ms - offsetMs) / DAY_MS) || 0));
}

export function nameFile({ directory, name, extension }: LogSettings, number: number, day: number): LogFile {
  const date = new Date(day * DAY_MS).toISOString().slice(0, 10);
  const base = `${name}-${String(number).padStart(DIGITS, '0')}-${date}${extension}`;
  return { path: posix.join('/', directory.replaceAll('\\', '/'), base), number, day };
}

/** The log's own file of this name. A name that the log would not have given is somebody else's. */
export function parseName(settings: LogSettings, name: string): LogFile | undefined {
  const [, number, date] = /^-(\d{8,15})-(\d{4}-\d\d-\d\d)/.exec(name.slice(settings.name.length)) ?? [];
  const day = Date.parse(date) / DAY_MS;
  if (Number.isNaN(day)) return undefined;
  const file = nameFile(settings, Number(number), day);
  // The card would not tell two names apart by their case.
  return posix.basename(file.path).toUpperCase() === name.toUpperCase() ? file : undefined;
}
