import { ARCHIVE, HIDDEN, READ_ONLY, SYSTEM } from '../../layout/entry.ts';
import { toBoolean, wrongType, wrongValue } from './arguments.ts';
import type { Attributes } from './types.ts';

const BITS: Record<keyof Attributes, number> = {
  readOnly: READ_ONLY,
  hidden: HIDDEN,
  system: SYSTEM,
  archive: ARCHIVE,
};

export function fromAttributeBits(bits: number): Attributes {
  const pairs = Object.entries(BITS).map(([name, bit]) => [name, (bits & bit) !== 0]);
  return Object.fromEntries(pairs);
}

export function toAttributeBits(changes: unknown): { set: number; clear: number } {
  if (typeof changes !== 'object' || changes === null) throw wrongType('attributes', 'an object', changes);
  const bits = { set: 0, clear: 0 };
  for (const [name, value] of Object.entries(changes)) {
    if (!Object.hasOwn(BITS, name)) throw wrongValue('an attribute', Object.keys(BITS).join(' or '), name);
    if (value !== undefined) bits[toBoolean(name, value) ? 'set' : 'clear'] |= BITS[name as keyof Attributes];
  }
  return bits;
}

const OWNER_WRITE = 0o200;

/** The one permission that FAT stores. */
export function isWritableMode(mode: number): boolean {
  return (mode & OWNER_WRITE) !== 0;
}

/** What `chmod` changes, if anything. As on Linux, a directory's read-only attribute is not a permission. */
export function readOnlyChange(
  { dir, attributes }: { dir: boolean; attributes: number },
  mode: number,
): { set: number; clear: number } | undefined {
  const readOnly = !isWritableMode(mode);
  return dir || readOnly === fromAttributeBits(attributes).readOnly
    ? undefined
    : toAttributeBits({ readOnly });
}
