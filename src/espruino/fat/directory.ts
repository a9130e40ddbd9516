// Changing directories.
import { writeBlocks } from '../card/blocks.ts';
import {
  AT_ATTRIBUTES,
  AT_CASE,
  BLOCK_SIZE,
  DATA,
  DELETED,
  DIRECTORY,
  DIRECTORY_BLOCK,
  DOT,
  LAST_PART,
  LONG_NAME,
  LOWER_CASE_BASE,
  LOWER_CASE_EXTENSION,
  MAX_DIRECTORY_BLOCKS,
  SLOT_SIZE,
  SLOTS_PER_BLOCK,
  UNITS_PER_SLOT,
} from '../constants.ts';
import { fail, refuse } from '../errors.ts';
import { E } from '../platform.ts';
import { type Entry, fat } from '../state.ts';
import { checkWritable, flush, load, markInUse } from './cache.ts';
import { checksumOf, toUnits } from './names.ts';
import { setCluster, updateRecord } from './record.ts';
import type { Place } from './search.ts';
import { countTaken, failAsFull, findFree, firstBlockOf, link, locate } from './table.ts';

const MAX_NAME_UNITS = 255;

/** Fails, having changed nothing, unless the place can take a new entry with these attributes. */
export function checkPlace(place: Place, attributes: number): void {
  const last = place.path[place.path.length - 1];
  if (!(attributes & DIRECTORY) && (last === '/' || last === '\\')) refuse('EISDIR', place.path);
  checkWritable();
  if (toUnits(place.name).length > MAX_NAME_UNITS) fail('ENAMETOOLONG', 'a name has over 255 characters');
  if (!place.name) fail('EINVAL', 'a name has only dots and spaces');
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what a name must not hold
  const illegal = /[\x00-\x1f"*:<>?|]/.exec(place.name);
  if (illegal) fail('EINVAL', 'a FAT name cannot hold ' + JSON.stringify(illegal[0]));
  const blocks = (place.directory === fat.root && fat.rootBlocks) || MAX_DIRECTORY_BLOCKS;
  if ((place.gap as number) + (place.slots as number) > blocks * SLOTS_PER_BLOCK) {
    fail('ENOSPC', 'the directory is full');
  }
}

export function clearCluster(cluster: number): void {
  const first = firstBlockOf(cluster);
  const zeros = new Uint8Array(BLOCK_SIZE);
  flush(0);
  fat.pages[DATA] = fat.pages[DIRECTORY_BLOCK] = { block: -1 };
  let done = 0;
  while (done < fat.clusterBlocks) {
    const count = writeBlocks(first + done, zeros, fat.clusterBlocks - done);
    done += count;
  }
}

/** Grows the directory until the place's gap lies inside it. */
export function makeRoom(place: Place): void {
  const directory = place.directory;
  let index = (place.gap as number) >> 4;
  markInUse(true);
  while (index * SLOTS_PER_BLOCK < (place.gap as number) + (place.slots as number)) {
    if (locate(directory, index++)) continue;
    locate(directory, index - 2);
    const last = directory.cursor as number;
    // A FAT12 link that lies across two blocks can be torn, and a directory has no size to say where it ends.
    // With these bits set, a torn link still reads as the end of the chain.
    const straddles = fat.bits === 12 && ((last * 3) >> 1) % BLOCK_SIZE === BLOCK_SIZE - 1;
    const needed = straddles ? (last & 1 ? 0x08 : 0xf8) : 0;
    let cluster = findFree(last);
    let tries = fat.lastCluster;
    while (cluster && tries && ((cluster & needed) !== needed || link(cluster))) {
      cluster = cluster < fat.lastCluster ? cluster + 1 : 2;
      tries--;
    }
    if (!cluster || !tries) failAsFull();
    clearCluster(cluster);
    link(cluster, fat.endMark);
    countTaken(cluster);
    fat.suspect++;
    link(last, cluster);
    fat.suspect--;
  }
}

/** Copies a short slot to its place on the card. */
export function putRecord(block: Uint8Array, id: number, record: Uint16Array): void {
  new Uint16Array(block.buffer).set(record, ((id % SLOTS_PER_BLOCK) * SLOT_SIZE) / 2);
}

/** Lists an entry at a place that has room. The short slot goes last, since it makes the file appear. */
export function insert(place: Place, entry: Entry): void {
  const directory = place.directory;
  const shortName = place.shortName as string;
  let slot = place.gap as number;
  // Part of a long name that a power cut left just before the gap could be taken for this entry's.
  while (slot) {
    const block = locate(directory, (slot - 1) >> 4);
    const bytes = load(block);
    const at = ((slot - 1) % SLOTS_PER_BLOCK) * SLOT_SIZE;
    if (bytes[at] === DELETED || (bytes[at + AT_ATTRIBUTES] & 0x3f) !== LONG_NAME) break;
    load(block, true)[at] = DELETED;
    slot--;
  }
  slot = place.gap as number;

  updateRecord(entry);
  const record = new Uint16Array(entry.record);
  const recordBytes = new Uint8Array(record.buffer);
  let ordinal = (place.slots as number) - 1;
  recordBytes.set(E.toUint8Array(shortName));
  recordBytes[AT_CASE] &= ~(LOWER_CASE_BASE | LOWER_CASE_EXTENSION);
  if (!ordinal && place.parts[0] !== place.parts[0].toUpperCase()) recordBytes[AT_CASE] |= LOWER_CASE_BASE;
  if (!ordinal && place.parts[1] !== place.parts[1].toUpperCase())
    recordBytes[AT_CASE] |= LOWER_CASE_EXTENSION;

  const checksum = checksumOf(shortName);
  const units = toUnits(place.name);
  const wide = (E.toString(new Uint8Array(units.buffer)).slice(0, 2 * units.length) + '\0\0').padEnd(
    2 * UNITS_PER_SLOT * ordinal,
    '\xff',
  );
  let block = locate(directory, slot >> 4);
  let mark = LAST_PART;
  fat.suspect++;
  while (ordinal) {
    const part = wide.substr(2 * UNITS_PER_SLOT * (ordinal - 1), 2 * UNITS_PER_SLOT);
    const bytes = load(block, true);
    bytes.set(
      E.toUint8Array(
        mark | ordinal--,
        part.slice(0, 10),
        LONG_NAME,
        0,
        checksum,
        part.slice(10, 22),
        0,
        0,
        part.slice(22),
      ),
      (slot++ % SLOTS_PER_BLOCK) * SLOT_SIZE,
    );
    mark = 0;
    block = locate(directory, slot >> 4);
  }
  const bytes = load(block, true);
  putRecord(bytes, slot, record);
  fat.suspect--;
  entry.record = record;
  entry.id = block * SLOTS_PER_BLOCK + (slot % SLOTS_PER_BLOCK);
  entry.name = place.name;
  entry.parent = directory;
  entry.firstSlot = place.gap;
  entry.slot = slot;
  entry.changedAt = 0;
  place.entry = entry;
}

/** Takes a name out of its directory, from the short slot back, so that the file never shows under its alias. */
export function remove(entry: Entry): void {
  let slot = entry.slot as number;
  fat.suspect++;
  while (slot >= (entry.firstSlot as number)) {
    const block = locate(entry.parent as Entry, slot >> 4);
    const bytes = load(block, true);
    bytes[(slot-- % SLOTS_PER_BLOCK) * SLOT_SIZE] = DELETED;
    entry.id = 0;
  }
  fat.suspect--;
}

/** Points a directory's `..` at its parent. `isNew` writes its first two entries whole. */
export function linkParent(entry: Entry, parent: Entry, isNew?: boolean): void {
  const block = firstBlockOf(entry.first);
  const bytes = load(block, true);
  if (isNew) {
    updateRecord(entry);
    putRecord(bytes, 0, entry.record);
    putRecord(bytes, 1, entry.record);
    bytes.set(E.toUint8Array('.'.padEnd(11)));
    bytes.set(E.toUint8Array('..'.padEnd(11)), SLOT_SIZE);
  }
  // In a damaged directory, this slot may be a file's.
  if (bytes[SLOT_SIZE] === DOT && bytes[SLOT_SIZE + 1] === DOT) {
    setCluster(new Uint16Array(bytes.buffer).subarray(SLOT_SIZE / 2), parent === fat.root ? 0 : parent.first);
  }
}
