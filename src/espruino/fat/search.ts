// Reading directories. Decoding a name takes longer than reading a block, so a search first looks through each
// block, natively, for a few bytes that the name must have, and gives only the entries that have them.
import { readBlocks } from '../card/blocks.ts';
import {
  AT_ATTRIBUTES,
  AT_CHECKSUM,
  BLOCK_SIZE,
  DELETED,
  DOT,
  LAST_PART,
  LONG_NAME,
  MAX_DIRECTORY_BLOCKS,
  METADATA,
  SLOT_SIZE,
  SLOTS_PER_BLOCK,
  VOLUME_LABEL,
} from '../constants.ts';
import { failAsDamaged } from '../errors.ts';
import { E } from '../globals.ts';
import { type Entry, fat } from '../state.ts';
import { pageOf } from './cache.ts';
import { checksumOf, decodeShortName, fromUnits } from './names.ts';
import { firstBlockOf, link } from './table.ts';

const MAX_LONG_SLOTS = 20;
/** A long name reaches back into at most the two blocks before that of its short slot. */
const RECENT_BLOCKS = 3;

type Cut = (from: number, length: number) => string;

/**
 * What to look for in a directory, and how far the search has come. The caller turns the loop, with `nextRecord`
 * and `nextBlock`, since a callback would need more stack than a small board has.
 */
export interface Search {
  directory: Entry;
  ended?: boolean;
  /** With a needle, only entries that have it, or have `shortName`, are given. */
  needle?: string;
  shortName?: string;
  fitsOneSlot?: boolean;
  /** How many free slots in a row are wanted, and where the first such gap starts. It may lie past the end. */
  slots?: number;
  gap: number;
  /** The last short slot, and the slot after the last that is short or free. */
  slot: number;
  nameStart: number;
  /** The block in hand: its index in the directory, its cluster and that cluster's first block. */
  blockIndex: number;
  cluster: number;
  base: number;
  bytes: Uint8Array;
  capitals: string;
  /** Its text's `substr`, once that is needed. Bound, it takes half the time. */
  cut: Cut | 0;
  /** It may hold the name as a long one. */
  mayBeLong?: boolean;
  /** The offsets in it of the next slot, and of the next needle. */
  offset: number;
  hit: number;
  /** It needed no closer look. */
  skipped?: boolean;
  recent: Uint8Array[];
}

export function startSearch(directory: Entry): Search {
  return {
    directory,
    cluster: directory.first,
    offset: BLOCK_SIZE,
    hit: BLOCK_SIZE,
    blockIndex: -1,
    gap: 0,
    nameStart: 0,
    recent: [],
  } as never;
}

/** The name of the entry that `nextRecord` gave last. Leaves in `firstSlot` the slot at which it starts. */
export function decodeName(search: Search & { firstSlot?: number }, record: string): string {
  let slot = search.slot;
  let at = search.offset - SLOT_SIZE;
  let bytes = search.bytes;
  let cut = search.cut as Cut;
  let wide = '';
  const mayBeLong = at ? bytes[at - (SLOT_SIZE - AT_ATTRIBUTES)] === LONG_NAME : slot;
  const checksum = mayBeLong ? checksumOf(bytes.subarray(at, at + 11)) : -1;
  let ordinal = 0;
  let mark = 0;
  // A long name's parts lie before the short slot, the first part nearest to it.
  while (mark === ordinal++ && slot--) {
    at -= SLOT_SIZE;
    if (at < 0) {
      at += BLOCK_SIZE;
      bytes = search.recent[(slot >> 4) % RECENT_BLOCKS];
      cut = record.substr.bind(E.toString(bytes));
    }
    if (bytes[at + AT_CHECKSUM] !== checksum || bytes[at + AT_ATTRIBUTES] !== LONG_NAME) break;
    mark = bytes[at];
    wide += cut(at + 1, 10) + cut(at + 14, 12) + cut(at + 28, 4);
  }
  if (mark === LAST_PART - 1 + ordinal && ordinal <= MAX_LONG_SLOTS + 1) {
    wide += '\0\0';
    const buffer = E.toArrayBuffer(wide);
    const length = new Uint16Array(buffer).indexOf(0);
    if (length) {
      const units = new Uint16Array(buffer, 0, length || 1);
      // The sums agree only if every unit is ASCII.
      const signed = new Int8Array(buffer, 0, 2 * length || 1);
      search.firstSlot = slot;
      return E.sum(signed) === E.sum(units) ? E.toString(units) : fromUnits(units);
    }
  }
  search.firstSlot = search.slot;
  return decodeShortName(record);
}

/** Finds the first needle from `from` on. With none, `hit` lies past the block. */
export function findHit(search: Search, from: number): void {
  let hit = search.needle ? BLOCK_SIZE : 0;
  if (hit && search.mayBeLong) hit = search.capitals.indexOf(search.needle as string, from) >>> 0;
  if (hit && search.shortName) hit = Math.min(hit, search.capitals.indexOf(search.shortName, from) >>> 0);
  search.hit = hit;
}

/**
 * Moves the gap on, if a short slot that is in use, or its long name, lies in it.
 * @inline
 */
function passSlot(search: Search, slot: number, isUsed: boolean): void {
  if (isUsed && search.nameStart - search.gap < (search.slots as number)) search.gap = slot + 1;
  search.nameStart = slot + 1;
}

/** The next short slot in the block in hand that may be wanted, or nothing when the block has no more. */
export function nextRecord(search: Search): string | undefined {
  const bytes = search.bytes;
  let at = search.offset;
  while (at < BLOCK_SIZE) {
    // Parts of a long name that no short slot follows, as a power cut can leave them, count as free.
    while (bytes[at + AT_ATTRIBUTES] === LONG_NAME && bytes[at] % DELETED) at += SLOT_SIZE;
    const mark = bytes[at];
    if (!mark) {
      search.ended = mark === 0;
      return;
    }
    search.slot = search.blockIndex * SLOTS_PER_BLOCK + at / SLOT_SIZE;
    if (search.slots) passSlot(search, search.slot, mark !== DELETED);
    at += SLOT_SIZE;
    if (search.hit < at) {
      search.offset = at;
      if (mark !== DELETED && mark !== DOT && !(bytes[at - SLOT_SIZE + AT_ATTRIBUTES] & VOLUME_LABEL)) {
        if (!search.cut) search.cut = ''.substr.bind(E.toString(bytes));
        return search.cut(at - SLOT_SIZE, SLOT_SIZE);
      }
      findHit(search, at);
    }
  }
}

/** Takes the next block in hand. Returns true if it needs a closer look. */
function takeBlock(search: Search, bytes: Uint8Array): boolean {
  search.bytes = search.recent[++search.blockIndex % RECENT_BLOCKS] = bytes;
  search.offset = search.cut = 0;
  if (!search.needle) {
    search.hit = 0;
    return true;
  }
  const text = E.toString(bytes);
  // biome-ignore format: one term for each slot, as a loop would take three times as long
  const marks =
    text[0] + text[32] + text[64] + text[96] + text[128] + text[160] + text[192] + text[224] +
    text[256] + text[288] + text[320] + text[352] + text[384] + text[416] + text[448] + text[480] + '\0';
  // A long name of one slot starts with 'A', and short names are in capitals unless they start otherwise.
  search.mayBeLong = !search.fitsOneSlot || marks.includes('A') || marks !== marks.toUpperCase();
  search.capitals = text;
  if (search.mayBeLong) {
    search.capitals = text.toUpperCase();
    // This keeps Espruino from taking the start of a needle, at the very end, for the whole.
    search.capitals += '\x01';
  }
  // A needle in the last slots of a block belongs to the first entry of the next.
  if (search.hit < BLOCK_SIZE) search.hit = 0;
  else findHit(search, 0);
  // Nothing matters before the needle, the directory's end or, if a gap is wanted, a deleted slot.
  let slot = marks.indexOf('\0');
  if (search.hit >>> 5 < slot) slot = search.hit >> 5;
  if (search.slots) slot = Math.min(slot, marks.indexOf('\xe5') >>> 0);
  search.offset = slot * SLOT_SIZE;
  search.skipped = slot === SLOTS_PER_BLOCK;
  // Freed at once, this leaves the next block room in one piece.
  if (search.skipped) search.capitals = '';
  if (search.slots && slot) {
    // The slots before are in use, so only the last short one of them bears on the gap.
    let at = search.offset - SLOT_SIZE;
    while (at && bytes[at + AT_ATTRIBUTES] === LONG_NAME) at -= SLOT_SIZE;
    if (bytes[at + AT_ATTRIBUTES] !== LONG_NAME)
      passSlot(search, search.blockIndex * SLOTS_PER_BLOCK + at / SLOT_SIZE, true);
  }
  return !search.skipped;
}

/** Goes on to the next block that needs a closer look, or at least to the next block. */
export function nextBlock(search: Search): void {
  const fixed = search.directory.fixedBlocks;
  const index = search.blockIndex + 1;
  const span = fixed || fat.clusterBlocks;
  const within = index % span;
  if (search.ended) return;
  if (!within && index && !fixed) search.cluster = link(search.cluster);
  if (!within) {
    search.ended = index > 0 && (!!fixed || search.cluster > fat.endMark - 8);
    if (search.ended) return;
    if (index >= MAX_DIRECTORY_BLOCKS) failAsDamaged();
    search.base = fixed ? fat.dataBlock - fixed : firstBlockOf(search.cluster);
  }
  // After one block with nothing in it, more are likely, and a stream brings them in half the time.
  if (search.skipped && !fat.newest) {
    readBlocks(search.base + within, span - within, undefined, takeBlock.bind(undefined, search));
  } else {
    const page = pageOf(search.base + within, METADATA);
    if (!page.bytes) page.bytes = readBlocks(page.block, 1);
    takeBlock(search, page.bytes);
  }
}
