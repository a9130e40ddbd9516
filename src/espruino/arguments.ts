import { APPEND, CREATE, EXCLUSIVE, READ, SYNC, TRUNCATE, WRITE } from './constants.ts';
import { fail } from './errors.ts';
import { E } from './globals.ts';

const KNOWN_FLAGS = 'r r+ rs sr rs+ sr+ w w+ wx xw wx+ xw+ a a+ ax xa ax+ xa+ as sa as+ sa+';

/** Fails with `complaint` unless `valid`. */
export function insist(valid: unknown, complaint: string): void {
  if (!valid) fail('EINVAL', complaint);
}

/** Other options are refused, since ignoring one such as `{ flag: 'a' }` would lose data. */
export function checkPath(path: string, options?: unknown): void {
  insist(typeof path === 'string', 'a path must be a string');
  insist(options === undefined || options === 'utf8', "the only option is 'utf8'");
}

export function checkOffset(offset: number): number {
  // Infinity passes, and is then too large like any other such size.
  if (typeof offset !== 'number' || !(offset >= 0) || offset % 1) insist(false, 'bad position or size');
  return offset;
}

/** The part of `buffer` that Node's `offset` and `length` name. Espruino's `subarray` checks no bounds. */
export function partOf(buffer: Uint8Array, offset?: number | null, length?: number | null): Uint8Array {
  if (!(buffer instanceof Uint8Array)) insist(false, 'data must be a string or a Uint8Array');
  const size = buffer.length;
  const start = offset ?? 0;
  const count = length ?? size - start;
  if (start === 0 && count === size) return buffer;
  insist(start === start >>> 0 && count === count >>> 0 && start + count <= size, 'bad offset or length');
  return buffer.subarray(start, start + count);
}

/** @inline */
export function toBytes(data: Uint8Array | string): Uint8Array {
  return typeof data === 'string' ? E.toUint8Array(data) : partOf(data);
}

/** Turns one of Node's flag strings into bits. */
export function parseFlags(flags: string): number {
  insist(KNOWN_FLAGS.split(' ').includes(flags), 'unknown flags ' + flags);
  let mode = flags.includes('r') ? READ : WRITE | CREATE | (flags.includes('w') ? TRUNCATE : APPEND);
  if (flags.includes('+')) mode |= READ | WRITE;
  if (flags.includes('x')) mode |= EXCLUSIVE;
  if (flags.includes('s')) mode |= SYNC;
  return mode;
}
