// Tells slots that a FAT driver wrote from the junk that a torn block holds.
import { BLOCK_SIZE } from '../../../block/device.ts';
import type { FatLayout } from '../../../fat/layout.ts';
import { decodeRecord } from '../../../fat/read-directory.ts';
import {
  AT_ATTRIBUTES,
  AT_CASE,
  AT_CLUSTER_LOW,
  AT_SIZE,
  DELETED,
  END_OF_DIRECTORY,
  LONG_NAME,
  LOWER_CASE_BASE,
  LOWER_CASE_EXTENSION,
  SHORT_NAME_LENGTH,
} from '../../../fat/slots.ts';
import { readUint } from '../../../io/bytes.ts';
import type { Operation } from '../../../io/operation.ts';
import {
  DIRECTORY,
  type Entry,
  isDirectory,
  SLOT_SIZE,
  SLOTS_PER_BLOCK,
  VOLUME_LABEL,
} from '../../../layout/entry.ts';
import { CREATED } from '../../../layout/layout.ts';
import { MIN_JUNK_SLOTS } from '../directory-blocks.ts';
import type { BlockContent } from '../survey.ts';

export const DOT_NAMES: string[] = ['.          ', '..         '];
/** OS/2 keeps extended attributes in files whose names break the rules. */
const OS2_NAMES = ['EA DATA  SF', 'WP ROOT  SF'];
const DEFINED_ATTRIBUTES = 0x3f;

export function rawName(record: Uint8Array): string {
  return Buffer.from(record.buffer, record.byteOffset, SHORT_NAME_LENGTH).toString('latin1');
}

/**
 * The 11 bytes of a name or label, with `__` for each pair that is one character in the code pages of East
 * Asia. There the second byte can be a `\` or a `|`, and the volume does not say which page it uses.
 */
export function asciiName(record: Uint8Array): string {
  const [first, ...rest] = rawName(record);
  // A name that starts with the "deleted" byte is stored with 0x05 in its place.
  const name = (first === '\x05' ? '\xe5' : first) + rest.join('');
  return name.replace(/[\x81-\xfe][@-~]/g, '__');
}

export function hasBadName(record: Uint8Array): boolean {
  const name = rawName(record);
  const forbidden = /^ |[^ -~\x80-\xff]|["*./:<>?\\|]/;
  return forbidden.test(name) && forbidden.test(asciiName(record)) && !OS2_NAMES.includes(name);
}

/** How many of a short slot's name, attributes and case flags no driver would write. Noise nearly always has one. */
function oddHeadFields(record: Uint8Array): number {
  return (
    Number(hasBadName(record) && !DOT_NAMES.includes(rawName(record))) +
    Number(record[AT_ATTRIBUTES] > DEFINED_ATTRIBUTES) +
    Number((record[AT_CASE] & ~(LOWER_CASE_BASE | LOWER_CASE_EXTENSION)) > 0)
  );
}

/** The same, for all the fields of a slot of either kind. */
function oddFields(layout: FatLayout, record: Uint8Array): number {
  if (record[AT_ATTRIBUTES] === LONG_NAME) return Number(readUint(record, AT_CLUSTER_LOW, 2) > 0);
  const entry = decodeRecord(layout, record);
  const hasSize = !isDirectory(entry) && !(entry.attributes & VOLUME_LABEL);
  const mostClusters = hasSize ? layout.table.clusterCount : 0;
  return (
    oddHeadFields(record) +
    Number(entry.first > 0 && !layout.table.contains(entry.first)) +
    Number(layout.clustersFor(readUint(record, AT_SIZE, 4)) > mostClusters)
  );
}

/** Whether a slot in use could have been written by a FAT driver. */
export function isPlausibleSlot(layout: FatLayout, record: Uint8Array): boolean {
  if (record[AT_ATTRIBUTES] === LONG_NAME) return true;
  const isNamed = !hasBadName(record) || DOT_NAMES.includes(rawName(record));
  return isNamed && record[AT_ATTRIBUTES] <= DEFINED_ATTRIBUTES && oddFields(layout, record) < 2;
}

/** Whether a cluster starts with a "." entry that names it. */
export function* startsDirectory(layout: FatLayout, cluster: number): Operation<boolean> {
  if (!layout.table.contains(cluster)) return false;
  const record = (yield* layout.cache.read(layout.clusterBlock(cluster))).subarray(0, SLOT_SIZE);
  return rawName(record) === DOT_NAMES[0] && decodeRecord(layout, record).first === cluster;
}

/** A directory's dot entries name its parent, and most drivers give them the time at which it was made. */
export function* doubtOfDirectory(layout: FatLayout, entry: Entry): Operation<number> {
  if (!(yield* startsDirectory(layout, entry.first))) return 2;
  const [dot, dotDot] = (yield* slotsOf(layout, layout.clusterBlock(entry.first))).map((slot) =>
    decodeRecord(layout, slot),
  );
  const parent = entry.directory?.directory ? entry.directory.first : 0;
  if (dotDot.first !== parent || oddFields(layout, entry.record) > 0) return 2;
  return Number(layout.getTime(dot, CREATED) !== layout.getTime(entry, CREATED));
}

/** Whether a slot leads to a directory, or to a chain with room for its size, as junk hardly ever does. */
export function* hasContent(layout: FatLayout, record: Uint8Array): Operation<boolean> {
  const { table } = layout;
  const entry = decodeRecord(layout, record);
  if (isDirectory(entry)) return yield* startsDirectory(layout, entry.first);
  if (entry.clusters === 0 || entry.clusters > table.clusterCount) return false;
  let cluster = entry.first;
  for (let count = 1; count < entry.clusters && table.contains(cluster); count++) {
    if (count % 256 === 0) yield;
    cluster = yield* table.link(cluster);
  }
  return table.contains(cluster);
}

/** Copies of a block's slots, which outlast the next use of the cache. */
function* slotsOf(layout: FatLayout, block: number): Operation<Uint8Array[]> {
  const bytes = Buffer.from(yield* layout.cache.read(block));
  return Array.from({ length: BLOCK_SIZE / SLOT_SIZE }, (_, slot) =>
    bytes.subarray(slot * SLOT_SIZE, (slot + 1) * SLOT_SIZE),
  );
}

export function* judgeFatBlock(layout: FatLayout, block: number): Operation<BlockContent> {
  const slots = yield* slotsOf(layout, block);
  const used = slots.filter(([mark]) => mark !== END_OF_DIRECTORY);
  // An end mark at the very start proves nothing: many kinds of file begin with a zero.
  const end = slots.findIndex(([mark]) => mark === END_OF_DIRECTORY);
  const listed = end > 0 ? slots.slice(0, end) : used;
  const junk = listed.filter((slot) => slot[0] !== DELETED && !isPlausibleSlot(layout, slot)).length;
  if (listed.filter((slot) => oddFields(layout, slot) === 0).length > junk) return 'entries';
  for (const slot of used) {
    const mayBeFile = slot[0] !== DELETED && slot[AT_ATTRIBUTES] !== LONG_NAME && oddHeadFields(slot) < 2;
    if (!mayBeFile || !(yield* hasContent(layout, slot))) continue;
    if (yield* layout.table.link(decodeRecord(layout, slot).first)) return 'entries';
  }
  return junk >= MIN_JUNK_SLOTS && 2 * junk > listed.length ? 'junk' : 'unclear';
}

/** Whether an entry is junk, which must not get to claim the clusters that it happens to name. */
function* isJunk(layout: FatLayout, { record, id, first, size }: Entry): Operation<boolean> {
  if (oddHeadFields(record) === 0) return false;
  const odd = oddFields(layout, record);
  if ((!first && !size && odd < 3) || (yield* hasContent(layout, record))) return false;
  if (odd >= 3) return true;
  const neighbours = yield* slotsOf(layout, Math.floor(id / SLOTS_PER_BLOCK));
  const junk = neighbours.filter(
    (slot) => slot[0] !== END_OF_DIRECTORY && slot[AT_ATTRIBUTES] !== LONG_NAME && oddHeadFields(slot) >= 2,
  );
  return junk.length >= MIN_JUNK_SLOTS;
}

/** `layout.readEntry`, passing over junk. A file that is marked as a directory comes back as the file that it is. */
export function* readSoundEntry(
  layout: FatLayout,
  directory: Entry,
  from: number,
): Operation<Entry | undefined> {
  let entry = yield* layout.readEntry(directory, from);
  while (entry && (yield* isJunk(layout, entry))) entry = yield* layout.readEntry(directory, entry.end);
  if (!entry || !isDirectory(entry) || !readUint(entry.record, AT_SIZE, 4)) return entry;
  const record = new Uint8Array(entry.record);
  record[AT_ATTRIBUTES] &= ~DIRECTORY;
  if ((yield* hasContent(layout, entry.record)) || !(yield* hasContent(layout, record))) return entry;
  if ((yield* judgeFatBlock(layout, layout.clusterBlock(entry.first))) === 'entries') return entry;
  const { attributes, size, clusters } = decodeRecord(layout, record);
  return { ...entry, attributes, size, clusters };
}
