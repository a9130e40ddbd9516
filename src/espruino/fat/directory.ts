// Changing directories.
import { writeBlocks } from '../card/blocks.ts';
import {
  AT_CASE,
  BLOCK_SIZE,
  DIRECTORY,
  LAST_PART,
  LONG_NAME,
  MAX_DIRECTORY_BLOCKS,
  SLOT_SIZE,
  SLOTS_PER_BLOCK,
  UNITS_PER_SLOT,
  UNKNOWN,
} from '../constants.ts';
import { fail } from '../errors.ts';
import { E } from '../globals.ts';
import { type Entry, fat } from '../state.ts';
import { change, checkWritable, flush, markInUse, putSlot } from './cache.ts';
import { checksumOf, toUnits } from './names.ts';
import type { Place } from './paths.ts';
import { blankEntry, updateRecord } from './record.ts';
import { attach, failAsFull, findFree, firstBlockOf, isCluster, link, locate } from './table.ts';

const MAX_NAME_UNITS = 255;

/** @rare */
export function clearCluster(cluster: number): void {
  const zeros = new Uint8Array(BLOCK_SIZE);
  let block = firstBlockOf(cluster);
  const end = block + fat.clusterBlocks;
  flush(0);
  fat.pages = [];
  while (block < end) block += writeBlocks(block, end - block, zeros, 0);
}

/** Checks a new name, and grows the directory until the place's gap lies inside it. */
export function makeRoom(place: Place): void {
  const directory = place.directory;
  const name = place.fileName;
  const lastIndex = ((place.gap as number) + (place.slots as number) - 1) >> 4;
  checkWritable();
  if (toUnits(name)[MAX_NAME_UNITS]) fail('ENAMETOOLONG', 'a name has over 255 characters');
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what a name must not hold
  if (!name || /[\x00-\x1f"*:<>?|]/.test(name)) fail('EINVAL', 'FAT cannot hold the name ' + place.givenPath);
  if (lastIndex >= (directory.fixedBlocks || MAX_DIRECTORY_BLOCKS)) fail('ENOSPC', 'the directory is full');
  markInUse(1);
  while (!locate(directory, lastIndex)) {
    const last = directory.cursor as number;
    // A FAT12 link that lies across two blocks can be torn, and a directory has no size to say where it ends.
    // With these bits set, a torn link still reads as the end of the chain.
    const straddles = fat.bits === 12 && ((last * 3) >> 1) % BLOCK_SIZE === BLOCK_SIZE - 1;
    const needed = last & 1 ? 0x08 : 0xf8;
    let cluster = straddles ? needed : findFree(last);
    while (straddles && isCluster(cluster) && link(cluster)) cluster = (cluster + 1) | needed;
    if (cluster === UNKNOWN) continue;
    if (!isCluster(cluster)) failAsFull();
    clearCluster(cluster);
    attach(last, cluster);
  }
}

/** Lists an entry at a place that has room. The short slot goes last, since it makes the file appear. */
export function insert(place: Place, entry: Entry): void {
  const old = updateRecord(entry);
  const record =
    place.shortName + String.fromCharCode(entry.dosAttributes, place.caseFlags) + old.slice(AT_CASE + 1);
  let slot = place.gap as number;
  let ordinal = place.slots as number;
  let mark = LAST_PART;
  let id = 0;
  let checksum = 0;
  let wide = '';
  if (ordinal > 1) {
    checksum = checksumOf(E.toUint8Array(place.shortName as string));
    // The name in UTF-16, a terminator, and padding.
    const units = new Uint16Array(toUnits(place.fileName));
    wide = (E.toString(new Uint8Array(units.buffer)) + '\0\0').padEnd(2 * UNITS_PER_SLOT * ordinal, '\xff');
  }
  fat.suspect++;
  while (ordinal--) {
    const part = wide.substr(2 * UNITS_PER_SLOT * (ordinal - 1), 2 * UNITS_PER_SLOT);
    const long =
      ordinal &&
      E.toUint8Array(
        mark | ordinal,
        part.slice(0, 10),
        LONG_NAME,
        0,
        checksum,
        part.slice(10, 22),
        0,
        0,
        part.slice(22),
      );
    id = locate(place.directory, slot >> 4) * SLOTS_PER_BLOCK + (slot++ % SLOTS_PER_BLOCK);
    putSlot(id, 0, long || record);
    mark = 0;
  }
  fat.suspect--;
  place.entry = Object.assign(entry, {
    record,
    id,
    fileName: place.fileName,
    parent: place.directory,
    firstSlot: place.gap,
    slot: slot - 1,
    changedAt: 0,
  });
}

/**
 * Takes a name out of its directory, from the short slot back, so that the file never shows under its alias.
 * @rare
 */
export function remove(entry: Entry): void {
  let slot = entry.slot as number;
  // Any remembered path could lead through this name.
  for (const held of fat.held) held.knownPath = undefined;
  fat.suspect++;
  while (slot >= (entry.firstSlot as number)) {
    const block = locate(entry.parent as Entry, slot >> 4);
    putSlot(block * SLOTS_PER_BLOCK + (slot-- % SLOTS_PER_BLOCK), 0, '\xe5');
    entry.id = 0;
  }
  fat.suspect--;
}

/**
 * Points a directory's `..` at its parent. `isNew` writes its `.` too.
 * @rare
 */
export function linkParent(entry: Entry, parent: Entry, isNew?: boolean): void {
  const block = firstBlockOf(entry.first);
  const id = block * SLOTS_PER_BLOCK;
  const dots = Object.assign(blankEntry(DIRECTORY), {
    changedAt: isNew && entry.changedAt,
    first: entry.first,
  });
  if (isNew) putSlot(id, 0, '.'.padEnd(11) + updateRecord(dots).slice(11));
  const old = E.toString(change(block)).substr(SLOT_SIZE, SLOT_SIZE);
  if (!isNew) dots.record = old;
  dots.first = parent.parent ? parent.first : 0;
  // In a damaged directory, this slot may be a file's.
  if (isNew || old[0] === '.') putSlot(id + 1, 0, '..'.padEnd(11) + updateRecord(dots).slice(11));
}
