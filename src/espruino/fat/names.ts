// A string is bytes on a board, so a name is UTF-8 here and UTF-16 on the card. ASCII takes native short cuts.
import { AT_CASE, DELETED, LOWER_CASE_BASE, LOWER_CASE_EXTENSION } from '../constants.ts';
import { fail } from '../errors.ts';
import { E } from '../platform.ts';

/** The letters of code page 437 from 0x80 on, as Latin-1. */
const CODE_PAGE_LETTERS = 'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥\0\0áíóúñÑªº¿';
const SHARP_S = 0xe1;
/** Other bytes of a short name get private-use characters, which keep names apart and find them again. */
const PRIVATE_USE = 0xf000;

export function isPlain(text: string): boolean {
  return !/[^ -~]/.test(text);
}

export function fromUnits(units: ArrayLike<number>): string {
  let name = '';
  for (let at = 0; at < units.length; ) {
    let code = units[at++];
    if (code >> 10 === 0x36 && at < units.length && units[at] >> 10 === 0x37) {
      code = ((code - 0xd7c0) << 10) | (units[at++] & 0x3ff);
    }
    let more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    name += String.fromCharCode(more ? ((0xff80 >> more) & 0xff) | (code >> (6 * more)) : code);
    while (more--) name += String.fromCharCode(0x80 | ((code >> (6 * more)) & 0x3f));
  }
  return name;
}

/** The UTF-16 units of a name. */
export function toUnits(name: string): Uint16Array {
  const bytes = E.toUint8Array(name);
  const units = new Uint16Array(bytes.length);
  if (isPlain(name)) {
    units.set(bytes);
    return units;
  }
  let count = 0;
  for (let at = 0; at < bytes.length; ) {
    let code = bytes[at++];
    if (code > 0x7f) {
      let more = code < 0xe0 ? 1 : code < 0xf0 ? 2 : 3;
      for (code &= 0x3f >> more; more-- && at < bytes.length; ) code = (code << 6) | (bytes[at++] & 0x3f);
    }
    if (code > 0xffff) {
      units[count++] = 0xd7c0 + (code >> 10);
      code = 0xdc00 | (code & 0x3ff);
    }
    units[count++] = code;
  }
  // Whatever is not UTF-8 fails to come back the same.
  if (fromUnits(units.subarray(0, count)) !== name) fail('EINVAL', 'a name is not UTF-8');
  return units.subarray(0, count);
}

function upperCase(unit: number): number {
  if (unit > 0x60 && unit < 0x7b) return unit - 0x20;
  // Latin-1, Greek and Cyrillic, less the division sign and the final sigma.
  if ((unit > 0xdf && unit < 0xff) || (unit > 0x3b0 && unit < 0x3cc) || (unit > 0x42f && unit < 0x450)) {
    return unit === 0xf7 || unit === 0x3c2 ? unit : unit - 0x20;
  }
  if (unit > 0x44f && unit < 0x460) return unit - 0x50;
  // Latin Extended-A has pairs, of which the capital is the even one or the odd one.
  if ((unit > 0x138 && unit < 0x149) || (unit > 0x178 && unit < 0x17f)) return (unit - 1) | 1;
  return unit > 0xff && unit < 0x178 && unit !== 0x131 && unit !== 0x149 ? unit & ~1 : unit;
}

/** A name without the dots and spaces at its end, which Windows ignores. */
export function trimName(name: string): string {
  let end = name.length;
  while (end && (name[end - 1] === '.' || name[end - 1] === ' ')) end--;
  return name.slice(0, end);
}

/** A key that is equal for names which differ only in case. */
export function foldCase(name: string): string {
  const key = trimName(name);
  // On ARM boards, `toUpperCase` takes other bytes for Latin-1, which would ruin UTF-8.
  if (isPlain(key)) return key.toUpperCase();
  const units = toUnits(key);
  for (let at = 0; at < units.length; at++) units[at] = upperCase(units[at]);
  return fromUnits(units);
}

function lowerCase(text: string): string {
  return isPlain(text) ? text.toLowerCase() : text.replace(/[A-Z]/g, lowerCase);
}

/** The name in a short slot, which is in code page 437. */
export function decodeShortName(slot: string): string {
  const flags = slot.charCodeAt(AT_CASE);
  // A name that starts with the "deleted" byte is stored with 0x05 in its place.
  let base = (slot[0] === '\x05' ? String.fromCharCode(DELETED) : slot[0]) + slot.slice(1, 8);
  let extension = slot.slice(8, 11);
  if (flags & LOWER_CASE_BASE) base = lowerCase(base);
  if (flags & LOWER_CASE_EXTENSION) extension = lowerCase(extension);
  const name = trimName(trimName(base) + '.' + extension);
  if (isPlain(name)) return name;
  const units: number[] = [];
  for (const byte of E.toUint8Array(name)) {
    if (byte < 0x80) units.push(byte);
    else
      units.push(byte === SHARP_S ? 0xdf : CODE_PAGE_LETTERS.charCodeAt(byte - 0x80) || PRIVATE_USE + byte);
  }
  return fromUnits(units);
}

/** A name's base and extension, cut to 8.3 but in their own case. Every code page agrees on ASCII. */
export function shorten(name: string): string[] {
  const safe = name.replace(/[^ -*\-.-:<>-Z\\^-~]/g, '_');
  const dot = safe.lastIndexOf('.');
  const parts = [safe.slice(0, dot > 0 ? dot : 0), safe.slice(dot + 1)];
  parts[0] = parts[0].replace(/[ .]/g, '').slice(0, 8);
  parts[1] = parts[1].replace(/ /g, '');
  return parts[0] ? [parts[0], parts[1].slice(0, 3)] : [parts[1].slice(0, 8), ''];
}

/** The 11 bytes of a short name. */
export function padShortName(base: string, extension: string): string {
  return (base.padEnd(8) + extension.padEnd(3)).toUpperCase();
}

/**
 * The alias to try for `name` at `attempt`, from 1. After the first, a hash of the name goes into it, so that a
 * thousand names with one prefix need a try or two each, not a thousand.
 */
export function aliasFor(name: string, parts: string[], attempt: number): string {
  let base = parts[0].slice(0, 6);
  if (attempt > 1) {
    let hash = 0;
    for (const byte of E.toUint8Array(name)) hash = (hash * 1021 + byte) % 1048573;
    // Steps of a prime visit every value, and a directory has fewer entries than there are values.
    base = base[0] + (0x100000 | (hash + attempt * 7919)).toString(16).slice(-5);
  }
  return padShortName(base + '~1', parts[1]);
}

/** Ties the parts of a long name to the short name at the start of `slot`. */
export function checksumOf(slot: string): number {
  let sum = 0;
  for (const byte of E.toUint8Array(slot.slice(0, 11))) sum = ((sum << 7) + (sum >> 1) + byte) & 0xff;
  return sum;
}
