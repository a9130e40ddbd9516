// Following a path, and choosing the short name for a new one.
import { LOWER_CASE_BASE, LOWER_CASE_EXTENSION, SLOTS_PER_BLOCK, UNITS_PER_SLOT } from '../constants.ts';
import { refuse } from '../errors.ts';
import { E } from '../globals.ts';
import { type Entry, fat } from '../state.ts';
import { decodeShortName, foldCase, isAscii, toUnits, trimName } from './names.ts';
import { decodeRecord } from './record.ts';
import { decodeName, findHit, nextBlock, nextRecord, type Search, startSearch } from './search.ts';

const LONGEST_SHORT_NAME = 12;

/** Where a path leads: a name in a directory, and the entry of that name if there is one. */
export interface Place extends Search {
  givenPath: string;
  firstSlot?: number;
  fileName: string;
  key: string;
  entry?: Entry;
  /** The flags that show a wholly lower-case part of the short name as it was. */
  caseFlags: number;
  /** `shortName` is only an alias, and has turned out to be another entry's. */
  aliasTaken?: boolean;
  /** The entry that is being moved here, which does not count as having the name, and whether it has. */
  moving?: Entry;
  isRespelling?: boolean;
}

/** The piece of an ASCII name that holds its character `at`, as a long-name slot stores it: in 5, 6 and 2 units. */
function needleAt(key: string, at: number): string {
  const within = at % UNITS_PER_SLOT;
  const piece = within < 5 ? 0 : within < 11 ? 5 : 11;
  return (
    key
      .substr(at - within + piece, piece > 5 ? 2 : piece ? 6 : 5)
      .split('')
      .join('\0') + '\0'
  );
}

/** Compares an entry with the wanted name, and ends the search if it has that name or its alias. */
function matchName(place: Place, record: string): void {
  const fileName = decodeName(place, record);
  const id =
    (place.base + (place.blockIndex % (place.directory.fixedBlocks || fat.clusterBlocks))) * SLOTS_PER_BLOCK +
    (place.slot % SLOTS_PER_BLOCK);
  const trimmed = place.firstSlot === place.slot ? fileName : trimName(fileName);
  const key = foldCase(trimmed);
  let aliasKey = key;
  // An ASCII name can be an alias only if it was looked for as one.
  if (key !== place.key && (!place.needle || place.shortName)) {
    const alias = decodeShortName(record);
    aliasKey = foldCase(alias);
  }
  if (aliasKey !== place.key) {
    // Names in one directory tend to be alike, so what told this one apart will serve for the next.
    let at = 0;
    while (place.key[at] && key[at] === place.key[at]) at++;
    if (place.needle && place.key[at]) place.needle = needleAt(place.key, at);
    place.ended = place.aliasTaken = !!place.slots && record.slice(0, 11) === place.shortName;
  } else if (place.moving && id === place.moving.id) place.isRespelling = true;
  else {
    let entry: Entry = Object.assign(decodeRecord(record), {
      id,
      fileName,
      firstSlot: place.firstSlot,
      slot: place.slot,
    });
    // An entry that is in use has one object.
    for (const held of fat.held) if (held.id === id) entry = held;
    entry.parent = place.directory;
    place.entry = entry;
    place.ended = true;
  }
  if (!place.ended) findHit(place, place.offset);
}

/**
 * Sets the short name that is looked for. For a new name that does not fit 8.3, that is its alias number
 * `attempt`, from 1. After the first, a hash of the name goes into the alias, so that a thousand names with one
 * prefix need a try or two each, not a thousand.
 */
function chooseShortName(place: Place, attempt: number): void {
  const name = place.fileName;
  // Only ASCII is written, since every code page agrees on it. Espruino takes brackets in a class only as numbers.
  const safe = name.replace(/[+,;=\x5b\x5d\x7f\x80-\xff]/g, '_');
  const parts = safe
    .split(' ')
    .join('')
    .split('.')
    .filter((part) => part);
  // Other systems have put spaces and signs into short names, and no needle would find those.
  if (!name[LONGEST_SHORT_NAME] && parts.join('.') !== name) place.needle = '';
  const extension = parts[1] ? (parts.pop() as string).slice(0, 3) : '';
  let base = parts.join('').slice(0, 8);
  const fits = (extension ? base + '.' + extension : base) === name;
  if (attempt && !fits) {
    let hash = 0;
    if (attempt > 1) for (const byte of E.toUint8Array(name)) hash = (hash * 1021 + byte) % 1048573;
    // Steps of a prime visit every value, and a directory has fewer entries than there are values.
    base =
      attempt > 1 ? base[0] + (0x100000 | (hash + attempt * 7919)).toString(16).slice(-5) : base.slice(0, 6);
    base += '~1';
  }
  place.shortName = (base.padEnd(8) + extension.padEnd(3)).toUpperCase();
  if (attempt) {
    const flags =
      (base === base.toUpperCase() ? 0 : LOWER_CASE_BASE) |
      (extension === extension.toUpperCase() ? 0 : LOWER_CASE_EXTENSION);
    const isEnough = fits && decodeShortName(place.shortName + String.fromCharCode(0, flags)) === name;
    place.caseFlags = isEnough ? flags : 0;
    place.slots = isEnough ? 1 : 1 + Math.ceil(toUnits(name).length / UNITS_PER_SLOT);
  }
}

/**
 * Follows a path. Without `toCreate`, it must lead to something. With it, the pass that finds the last name
 * missing also finds a gap and a free alias for it. `moving` is the entry that is to get that name.
 */
export function resolve(path: string, toCreate?: unknown, moving?: Entry): Place {
  // On firmware with Unicode, a string may be characters and not bytes.
  if (E.isUTF8(path)) path = E.toString(E.toUint8Array(path));
  let place = { givenPath: path, entry: fat.root } as Place;
  if (!path) refuse('ENOENT', path);
  for (const held of fat.held) if (held.knownPath === path && !moving) place.entry = held;
  const parts = place.entry === fat.root ? path.split('\\').join('/').split('/') : [];
  let attempt = 1;
  while (parts[0] !== undefined) {
    const part = parts[0];
    const directory = place.entry;
    if (directory ? !directory.isFolder : part) refuse(directory ? 'ENOTDIR' : 'ENOENT', path);
    if (directory && part === '..') place.entry = directory.parent || directory;
    else if (directory && part && part !== '.') {
      const isLast = parts.join('') === part;
      const fileName = trimName(part);
      const key = foldCase(fileName);
      const next = Object.assign(startSearch(directory), { givenPath: path, fileName, key }) as Place;
      if (isLast) next.moving = moving;
      next.fitsOneSlot = !fileName[LONGEST_SHORT_NAME];
      // Numbered files differ just before the extension.
      if (key && isAscii(key)) next.needle = needleAt(key, Math.max(key.lastIndexOf('.') - 1, 0));
      const creating = isLast && toCreate;
      if (creating || next.fitsOneSlot) chooseShortName(next, creating ? attempt++ : 0);
      while (!next.ended) {
        const record = nextRecord(next);
        if (record) matchName(next, record);
        else nextBlock(next);
      }
      // The caller needs the memory more.
      next.recent = next.cut = next.bytes = next.capitals = undefined as never;
      if (next.aliasTaken) continue;
      place = next;
    }
    parts.shift();
  }
  if (!place.entry && !toCreate) refuse('ENOENT', path);
  return place;
}
