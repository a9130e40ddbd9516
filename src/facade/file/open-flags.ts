import { constants } from 'node:fs';
import { APPEND, CREATE, EXCLUSIVE, parseFlags, READ, SYNC, TRUNCATE, WRITE } from '../../volume/flags.ts';
import { toInteger, wrongValue } from '../calls/arguments.ts';

const ACCESS_BITS = 3;
const ACCESS_MODES = [READ, WRITE, READ | WRITE];

function fromNumber(flags: number): number {
  let mode = ACCESS_MODES[flags & ACCESS_BITS];
  if (!mode) throw wrongValue('flags', 'only one of O_WRONLY and O_RDWR', flags);
  if (flags & constants.O_CREAT) mode |= flags & constants.O_EXCL ? CREATE | EXCLUSIVE : CREATE;
  if (flags & constants.O_TRUNC) mode |= TRUNCATE;
  if (flags & constants.O_APPEND) mode |= APPEND;
  if (flags & (constants.O_SYNC | constants.O_DSYNC)) mode |= SYNC;
  if (mode & TRUNCATE && !(mode & WRITE)) throw wrongValue('flags', 'open for writing to use O_TRUNC', flags);
  return mode;
}

/** The core's bits for one of Node's flag strings, or for a sum of `fs.constants`. */
export function toOpenMode(flags: unknown): number {
  if (typeof flags === 'number') return fromNumber(toInteger('flags', flags, 0, 0x7fffffff));
  try {
    return parseFlags(flags as string);
  } catch {
    throw wrongValue('flags', "one of Node's, such as 'r', 'r+', 'w' or 'a'", flags);
  }
}

export function wantsDirectory(flags: unknown): boolean {
  return typeof flags === 'number' && (flags & constants.O_DIRECTORY) !== 0;
}
