// A string is bytes on a board, so a name is UTF-8 here and UTF-16 on the card. ASCII takes native short cuts.
import { AT_CASE, LOWER_CASE_BASE, LOWER_CASE_EXTENSION } from '../constants.ts';
import { fail } from '../errors.ts';
import { E } from '../globals.ts';

/** The letters of code page 437 from 0x80 on, as Latin-1. */
const CODE_PAGE_LETTERS = 'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥\0\0áíóúñÑªº¿';
const SHARP_S = 0xe1;
/** Other bytes of a short name get private-use characters, which keep names apart and find them again. */
const PRIVATE_USE = 0xf000;

/** The sum of the bytes taken as signed equals their plain sum only if they are all ASCII. */
export function isAscii(text: string): boolean {
  const buffer = E.toArrayBuffer(text + '\0');
  const signed = new Int8Array(buffer);
  // The sum of a string is signed on some processors.
  return E.sum(signed) === E.sum(buffer);
}

/** @rare */
export function fromUnits(units: Iterable<number>): string {
  let name = '';
  let high = 0;
  for (let code of units) {
    if (high && code >> 10 === 0x37) {
      // The first half of this surrogate pair went in as three bytes of its own.
      name = name.slice(0, -3);
      code = ((high - 0xd7c0) << 10) | (code & 0x3ff);
    }
    high = code >> 10 === 0x36 ? code : 0;
    let more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    name += String.fromCharCode(more ? (0xff80 >> more) | (code >> (6 * more)) : code);
    while (more--) name += String.fromCharCode(0x80 | ((code >> (6 * more)) & 0x3f));
  }
  return name;
}

/** The UTF-16 units of a name. */
export function toUnits(name: string): Uint8Array | number[] {
  const bytes = E.toUint8Array(name);
  if (isAscii(name)) return bytes;
  const units: number[] = [];
  let code = 0;
  let more = 0;
  for (const byte of bytes) {
    if (more) {
      code = (code << 6) | (byte & 0x3f);
      more--;
    } else {
      more = byte < 0x80 ? 0 : byte < 0xe0 ? 1 : byte < 0xf0 ? 2 : 3;
      code = more ? byte & (0x3f >> more) : byte;
    }
    if (more) continue;
    if (code > 0xffff) units.push((0xd7c0 + (code >> 10)) & 0xffff, 0xdc00 | (code & 0x3ff));
    else units.push(code);
  }
  // Whatever is not UTF-8 fails to come back the same.
  if (fromUnits(units) !== name) fail('EINVAL', name + ' is not UTF-8');
  return units;
}

/** @rare */
function upperCase(unit: number): number {
  // ASCII, Latin-1, Greek and Cyrillic, less the division sign and the final sigma.
  const isLatin = (unit > 0x60 && unit < 0x7b) || (unit > 0xdf && unit < 0xff);
  if (isLatin || (unit > 0x3b0 && unit < 0x3cc) || (unit > 0x42f && unit < 0x450)) {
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
  while (end-- && (name[end] === ' ' || name[end] === '.'));
  return name.slice(0, end + 1);
}

/** A key that is equal for names which differ only in case. */
export function foldCase(name: string): string {
  // On ARM boards, `toUpperCase` takes other bytes for Latin-1, which would ruin UTF-8.
  if (isAscii(name)) return name.toUpperCase();
  const units = (toUnits(name) as number[]).map(upperCase);
  return fromUnits(units);
}

/** The name in a short slot, which is in code page 437. */
export function decodeShortName(slot: string): string {
  const flags = slot.charCodeAt(AT_CASE);
  // A name that starts with the "deleted" byte is stored with 0x05 in its place.
  const base = trimName(slot[0] === '\x05' ? '\xe5' + slot.slice(1, 8) : slot.slice(0, 8));
  const extension = trimName(slot.slice(8, 11));
  const dot = extension && '.';
  const name = base + dot + extension;
  if (isAscii(name)) {
    return (
      (flags & LOWER_CASE_BASE ? base.toLowerCase() : base) +
      dot +
      (flags & LOWER_CASE_EXTENSION ? extension.toLowerCase() : extension)
    );
  }
  const units: number[] = [];
  for (const byte of E.toUint8Array(name)) {
    const isLowerCase = flags & (base[units.length] ? LOWER_CASE_BASE : LOWER_CASE_EXTENSION);
    if (byte < 0x80) units.push(isLowerCase && byte > 0x40 && byte < 0x5b ? byte + 0x20 : byte);
    else
      units.push(byte === SHARP_S ? 0xdf : CODE_PAGE_LETTERS.charCodeAt(byte - 0x80) || PRIVATE_USE + byte);
  }
  return fromUnits(units);
}

/** Ties the parts of a long name to the 11 bytes of their short name. */
export function checksumOf(shortName: Uint8Array): number {
  let sum = 0;
  for (const byte of shortName) sum = (((sum * 257) >> 1) + byte) & 0xff;
  return sum;
}
