// Reading directories. Decoding a name takes as long as reading a block, so a search first looks through each
// block, natively, for a few bytes that the name must have, and decodes only the entries that have them.
import { readBlocks } from '../card/blocks.ts';
import {
  AT_ATTRIBUTES,
  AT_CHECKSUM,
  CLUSTER_HIGH,
  CLUSTER_LOW,
  DELETED,
  DIRECTORY,
  DIRECTORY_BLOCK,
  DOT,
  LAST_PART,
  LONG_NAME,
  MAX_DIRECTORY_BLOCKS,
  SIZE_HIGH,
  SIZE_LOW,
  SLOT_SIZE,
  SLOTS_PER_BLOCK,
  UNITS_PER_SLOT,
  UNKNOWN,
  VOLUME_LABEL,
} from '../constants.ts';
import { E } from '../platform.ts';
import { type Entry, fat } from '../state.ts';
import { pageOf } from './cache.ts';
import { aliasFor, checksumOf, decodeShortName, foldCase, fromUnits, isPlain } from './names.ts';
import { clustersFor, directoryClusters, firstBlockOf, link } from './table.ts';

const MAX_LONG_SLOTS = 20;
/** A long name reaches back into at most the two blocks before that of its short slot. */
const RECENT_BLOCKS = 3;

/** What to look for in a directory, and what was found. */
export interface Search {
  directory: Entry;
  /** Sees each entry that may be wanted, and returns true to end the search. */
  visit(search: Search, entry: Entry): unknown;
  /** With a needle, only entries that have it, or have `shortName`, are visited. */
  needle?: string;
  shortName?: string;
  /** The next entry is to be visited: a needle was found in its slots. */
  hit?: boolean;
  /** Set by `visit` to have the directory read again from its start. */
  restart?: boolean;
  /** The text of the last blocks. */
  recent?: string[];
  /** How many free slots in a row are wanted, and where the first such gap starts. It may lie past the end. */
  slots?: number;
  gap?: number;
  /** The first bytes of the last slots, while there is no gap yet. */
  marks?: string;
}

/** A search for a name: where a path leads. */
export interface Place extends Search {
  path: string;
  name: string;
  key: string;
  entry?: Entry;
  /** The name as 8.3, and which of its aliases `shortName` is; 0 if it needs none. */
  parts: string[];
  attempt: number;
  /** The entry that is being moved here, which does not count as having the name, and whether it has. */
  moving?: Entry;
  isRespelling?: boolean;
}

/** The entry whose short slot is number `slot` of the directory, and lies in `block`. */
function decodeEntry(search: Search, slot: number, block: number): Entry {
  const recent = search.recent as string[];
  const short = recent[(slot >> 4) % RECENT_BLOCKS].substr((slot % SLOTS_PER_BLOCK) * SLOT_SIZE, SLOT_SIZE);
  const record = new Uint16Array(E.toArrayBuffer(short));
  const attributes = short.charCodeAt(AT_ATTRIBUTES);
  const size = attributes & DIRECTORY ? 0 : record[SIZE_HIGH] * 0x10000 + record[SIZE_LOW];
  const entry: Entry = {
    record,
    attributes,
    size,
    // FAT12 and FAT16 have other uses for the high word.
    first: ((record[CLUSTER_HIGH] << 16) | record[CLUSTER_LOW]) & (fat.endMark | 0xffff),
    clusters: attributes & DIRECTORY ? directoryClusters() : clustersFor(size),
    id: block * SLOTS_PER_BLOCK + (slot % SLOTS_PER_BLOCK),
    parent: search.directory,
    firstSlot: slot,
    slot,
  };

  // The long name's parts lie before the short slot, the first part nearest to it.
  let wide = '';
  let checksum = UNKNOWN;
  for (let ordinal = 1; ordinal <= slot && ordinal <= MAX_LONG_SLOTS; ordinal++) {
    const text = recent[((slot - ordinal) >> 4) % RECENT_BLOCKS];
    const at = ((slot - ordinal) % SLOTS_PER_BLOCK) * SLOT_SIZE;
    const mark = text.charCodeAt(at);
    if ((mark & ~LAST_PART) !== ordinal || (text.charCodeAt(at + AT_ATTRIBUTES) & 0x3f) !== LONG_NAME) break;
    if (checksum < 0) checksum = checksumOf(short);
    if (text.charCodeAt(at + AT_CHECKSUM) !== checksum) break;
    wide += text.substr(at + 1, 10) + text.substr(at + 14, 12) + text.substr(at + 28, 4);
    if (mark & LAST_PART) {
      let units = new Uint16Array(E.toArrayBuffer(wide + '\0\0'));
      units = units.subarray(0, units.indexOf(0));
      const narrow = E.toString(units);
      entry.name = E.sum(units) === E.sum(narrow) && isPlain(narrow) ? narrow : fromUnits(units);
      entry.firstSlot = slot - ordinal;
      break;
    }
  }
  if (!entry.name) entry.name = decodeShortName(short);
  return entry;
}

/** Looks for the gap, given the first bytes of the slots from `slot` on. */
function findGap(search: Search, marks: string, slot: number): void {
  const before = search.marks as string;
  const slots = search.slots as number;
  const all = before + marks;
  // The closing byte keeps Espruino from matching the start of the gap at the end of the string.
  const at = (all + '.').indexOf('\xe5'.repeat(slots));
  if (at >= 0) search.gap = slot - before.length + at;
  search.marks = all.slice(-slots);
}

/** Searches the block whose first slot is `first`. Returns true if the search, or the directory, ends in it. */
function searchBlock(search: Search, bytes: Uint8Array, first: number, block: number): boolean {
  const text = E.toString(bytes);
  (search.recent as string[])[(first >> 4) % RECENT_BLOCKS] = text;
  // biome-ignore format: one element for each slot, as a loop would take several times as long
  const marks = E.toString(E.toUint8Array(
    bytes[0], bytes[32], bytes[64], bytes[96], bytes[128], bytes[160], bytes[192], bytes[224],
    bytes[256], bytes[288], bytes[320], bytes[352], bytes[384], bytes[416], bytes[448], bytes[480],
  ));
  // A slot that starts with 0 ends the directory.
  const count = (marks + '\0').indexOf('\0');
  if (search.slots && search.gap === undefined) {
    findGap(
      search,
      marks.slice(0, count).padEnd(count < SLOTS_PER_BLOCK ? count + search.slots : 0, '\xe5'),
      first,
    );
  }

  const capitals = search.needle ? text.toUpperCase() : '';
  for (let slot = 0; slot < count; slot++) {
    if (search.needle && !search.hit) {
      let at = capitals.indexOf(search.needle, slot * SLOT_SIZE);
      const shortAt = search.shortName ? capitals.indexOf(search.shortName, slot * SLOT_SIZE) : UNKNOWN;
      if (at < 0 || (shortAt >= 0 && shortAt < at)) at = shortAt;
      slot = at >> 5;
      if (at < 0 || slot >= count) break;
    }
    const mark = bytes[slot * SLOT_SIZE];
    const attributes = bytes[slot * SLOT_SIZE + AT_ATTRIBUTES];
    search.hit = mark !== DELETED && (attributes & 0x3f) === LONG_NAME;
    if (mark !== DELETED && mark !== DOT && !(attributes & VOLUME_LABEL)) {
      const entry = decodeEntry(search, first + slot, block);
      if (search.visit(search, entry)) return true;
    }
  }
  return count < SLOTS_PER_BLOCK;
}

/** Reads a directory until `visit` ends the search. It follows the chain itself, to keep the stack shallow. */
export function scan(search: Search): void {
  const fixedBlocks = search.directory === fat.root ? fat.rootBlocks : 0;
  let cluster = 0;
  let index = 0;
  let ended = false;
  search.recent = [];
  while (!ended && index < (fixedBlocks || MAX_DIRECTORY_BLOCKS)) {
    if (!index) {
      cluster = search.directory.first;
      search.hit = search.restart = false;
      search.marks = '';
    } else if (!fixedBlocks && !(index % fat.clusterBlocks)) {
      cluster = link(cluster);
      if (cluster > fat.endMark - 8) break;
    }
    const block = fixedBlocks
      ? fat.dataBlock - fixedBlocks + index
      : firstBlockOf(cluster) + (index % fat.clusterBlocks);
    const page = pageOf(block, DIRECTORY_BLOCK);
    if (!page.bytes) page.bytes = readBlocks(block);
    ended = searchBlock(search, page.bytes, index++ * SLOTS_PER_BLOCK, block);
    if (search.restart) {
      index = 0;
      ended = false;
    }
  }
  if (search.slots && search.gap === undefined)
    findGap(search, '\xe5'.repeat(search.slots), index * SLOTS_PER_BLOCK);
  search.recent = undefined;
}

/** The piece of an ASCII name that holds its character `at`, as a long-name slot stores it: in 5, 6 and 2 units. */
export function needleAt(key: string, at: number): string {
  const within = at % UNITS_PER_SLOT;
  const start = at - within + (within < 5 ? 0 : within < 11 ? 5 : 11);
  return (
    key
      .substr(start, within < 5 ? 5 : within < 11 ? 6 : 2)
      .split('')
      .join('\0') + '\0'
  );
}

/** The `visit` of a search for a name. */
export function matchName(search: Search, entry: Entry): boolean {
  const place = search as Place;
  const key = foldCase(entry.name as string);
  const short = E.toString(new Uint8Array(entry.record.buffer));
  const hasShortName = short.slice(0, 11).toUpperCase() === place.shortName;
  if (
    key === place.key ||
    (place.needle ? hasShortName && !place.attempt : foldCase(decodeShortName(short)) === place.key)
  ) {
    if (!place.moving || entry.id !== place.moving.id) {
      place.entry = entry;
      return true;
    }
    place.isRespelling = true;
  }
  if (hasShortName && place.attempt) {
    place.shortName = aliasFor(place.name, place.parts, ++place.attempt);
    place.restart = true;
    return true;
  }
  // Names in one directory tend to be alike, so what told this one apart will serve for the next.
  let at = 0;
  while (at < key.length && at < place.key.length && key[at] === place.key[at]) at++;
  if (place.needle && at < place.key.length) place.needle = needleAt(place.key, at);
  return false;
}
