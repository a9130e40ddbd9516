import { fromCodePage } from '../io/text.ts';
import { AT_CASE, DELETED, LOWER_CASE_BASE, LOWER_CASE_EXTENSION, SHORT_NAME_LENGTH } from './slots.ts';

const BASE_LENGTH = 8;
const SPACE = 0x20;
/** How many aliases are numbered before hashed ones are tried. */
const NUMBERED_ALIASES = 4;

function decodePart(
  record: Uint8Array,
  from: number,
  to: number,
  lowerFlag: number,
  codePage: number,
): string {
  const bytes: number[] = [];
  let end = to;
  while (end > from && record[end - 1] === SPACE) end--;
  // A name that starts with the "deleted" byte is stored with 0x05 in its place.
  for (let i = from; i < end; i++) bytes.push(!i && record[0] === 0x05 ? DELETED : record[i]);
  const text = fromCodePage(bytes, codePage);
  return record[AT_CASE] & lowerFlag ? text.toLowerCase() : text;
}

export function decodeShortName(record: Uint8Array, codePage: number): string {
  const base = decodePart(record, 0, BASE_LENGTH, LOWER_CASE_BASE, codePage);
  const extension = decodePart(record, BASE_LENGTH, SHORT_NAME_LENGTH, LOWER_CASE_EXTENSION, codePage);
  return extension ? `${base}.${extension}` : base;
}

/** Whether a short name is free of what no driver stores. After a high byte, a double-byte code page allows more. */
export function isPlausibleShortName(record: Uint8Array): boolean {
  const name = String.fromCharCode(...record.subarray(record[0] === 0x05 ? 1 : 0, SHORT_NAME_LENGTH));
  return !/[^ -\xff]|["*/:<>?\\|]/.test(name.replace(/[\x81-\xfe][\\|]/g, ''));
}

/** As much of `text` as a short name can take. Only ASCII is written, since every code page agrees on it. */
function shorten(text: string, length: number): string {
  let short = '';
  for (let i = 0; i < text.length && short.length < length; i++) {
    const letter = text[i];
    if (letter === ' ' || letter === '.') continue;
    short += text.charCodeAt(i) > 0x7e || '+,;=[]'.includes(letter) ? '_' : letter;
  }
  return short;
}

/** A name as 8.3, still in its own case. It equals `name` if that fits. */
export function toShortName(name: string): string {
  const dot = name.lastIndexOf('.');
  const base = dot > 0 ? shorten(name.slice(0, dot), BASE_LENGTH) : '';
  if (!base) return shorten(name, BASE_LENGTH);
  return `${base}.${shorten(name.slice(dot + 1), 3)}`;
}

/**
 * The alias to try for `name` at `attempt`, from 1. After the first few, a hash of the name goes into it, so
 * that a thousand names with one prefix need a try or two each, not a thousand.
 */
export function aliasFor(name: string, attempt: number): string {
  const parts = toShortName(name).split('.');
  if (attempt <= NUMBERED_ALIASES) {
    parts[0] = `${parts[0].slice(0, 6)}~${attempt}`;
  } else {
    let hash = 0;
    for (let i = 0; i < name.length; i++) hash = (hash * 1021 + name.charCodeAt(i)) % 1048573;
    // Steps of a prime visit every value, and a directory has fewer entries than there are values.
    const digits = ((hash + attempt * 7919) & 0xfffff).toString(16).padStart(5, '0');
    parts[0] = `${parts[0][0]}${digits}~1`;
  }
  return parts.join('.');
}

/** Stores an 8.3 name in upper case, with the flags that show a wholly lower-case part as it was. */
export function encodeShortName(record: Uint8Array, short: string): void {
  record.fill(SPACE, 0, SHORT_NAME_LENGTH);
  record[AT_CASE] &= ~(LOWER_CASE_BASE | LOWER_CASE_EXTENSION);
  const parts = short.split('.');
  for (let part = 0; part < parts.length; part++) {
    const upper = parts[part].toUpperCase();
    for (let i = 0; i < upper.length; i++) record[part * BASE_LENGTH + i] = upper.charCodeAt(i);
    if (upper !== parts[part]) record[AT_CASE] |= LOWER_CASE_BASE << part;
  }
}

/** Whether a short name alone can hold `name`, case and all. */
export function fitsShortName(name: string): boolean {
  const isOneCase = (part: string): boolean => part === part.toUpperCase() || part === part.toLowerCase();
  return toShortName(name) === name && name.split('.').every(isOneCase);
}
