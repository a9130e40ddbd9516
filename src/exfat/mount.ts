import type { BlockCache } from '../block/cache.ts';
import { BLOCK_SIZE } from '../block/device.ts';
import { readUint } from '../io/bytes.ts';
import { corrupt, unlessDamaged, unlessUnreadable } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { Entry } from '../layout/entry.ts';
import type { LayoutOptions, MountedLayout } from '../layout/layout.ts';
import { AT_VOLUME_FLAGS, chooseBootRegion, MAIN_REGION, type UsableRegion, VOLUME_DIRTY } from './boot.ts';
import { checksum32 } from './checksums.ts';
import { BITMAP, UPCASE } from './entry-set.ts';
import { ExfatLabels } from './label.ts';
import { ExfatLayout } from './layout.ts';
import { decodeContent } from './read-directory.ts';
import { expandUpcaseTable, MAX_UPCASE_BYTES } from './upcase.ts';
import { defaultUpcaseMap, defaultUpcaseTable } from './upcase-default.ts';

export const AT_TABLE_CHECKSUM = 4;
/** In a bitmap's slot: which FAT it goes with. */
export const AT_BITMAP_FLAGS = 1;

/** One of the two tables that the root lists. */
export interface SystemTable {
  /** Its slot in the root, with the clusters that the slot names. */
  entry: Entry | undefined;
  /** Why it cannot be used, if it cannot. */
  fault: string | undefined;
  /** An up-case table that cannot be read, but whose checksum shows it to be the usual one. */
  isUsual?: boolean;
}

export interface OpenedExfat {
  layout: ExfatLayout;
  boot: UsableRegion;
  bitmap: SystemTable;
  upcase: SystemTable;
}

function unlessLost<T>(start: () => Operation<T>): Operation<T | undefined> {
  return unlessUnreadable(() => unlessDamaged(start));
}

/** Cameras put these slots in any order, so they are found by type. */
function* findTable(layout: ExfatLayout, type: number): Operation<Entry | undefined> {
  const { fatCount, activeFat } = layout.geometry;
  const isActive = (record: Uint8Array): boolean =>
    type !== BITMAP || fatCount === 1 || (record[AT_BITMAP_FLAGS] & 1) === activeFat;
  const entry = yield* unlessLost(() =>
    layout.findEntry(layout.root, ({ record }) => record[0] === type && isActive(record)),
  );
  return entry && decodeContent(layout, entry, entry.record, 0, 0);
}

function* openBitmap(layout: ExfatLayout): Operation<SystemTable> {
  const entry = yield* findTable(layout, BITMAP);
  if (!entry) return { entry, fault: 'the allocation bitmap is missing' };
  const needed = Math.ceil(layout.geometry.clusterCount / 8);
  if (entry.size < needed)
    return { entry, fault: `the allocation bitmap has ${entry.size} bytes, not ${needed}` };
  if (!layout.table.contains(entry.first)) {
    return { entry, fault: `the allocation bitmap starts at cluster ${entry.first}` };
  }
  layout.bitmap.content = entry;
  return { entry, fault: undefined };
}

function* readUpcase(layout: ExfatLayout, entry: Entry): Operation<Uint8Array | undefined> {
  const blocks = Math.ceil(entry.size / BLOCK_SIZE);
  const bytes = new Uint8Array(blocks * BLOCK_SIZE);
  for (let index = 0; index < blocks; ) {
    const block = yield* layout.locate(entry, index, blocks - index);
    if (!block) return undefined;
    const end = Math.min(blocks, index + layout.run);
    yield* layout.cache.disk.load(block, bytes.subarray(index * BLOCK_SIZE, end * BLOCK_SIZE));
    index = end;
  }
  return bytes.subarray(0, entry.size);
}

/** Without a sound table of the volume's own, the usual one stands in. */
function* openUpcase(layout: ExfatLayout): Operation<SystemTable> {
  const entry = yield* findTable(layout, UPCASE);
  const sized = entry && entry.size > 0 && entry.size <= MAX_UPCASE_BYTES && entry.size % 2 === 0;
  // Linux reads the table as one run, so a volume that works there may lack the links.
  const stored = sized
    ? ((yield* unlessLost(() => readUpcase(layout, entry))) ??
      (yield* unlessLost(() => readUpcase(layout, { ...entry, contiguous: true }))))
    : undefined;
  if (entry && stored && checksum32(stored) === readUint(entry.record, AT_TABLE_CHECKSUM, 4)) {
    layout.capitals = expandUpcaseTable(stored);
    return { entry, fault: undefined };
  }
  layout.capitals = defaultUpcaseMap();
  const why = stored ? 'fails its checksum' : entry ? 'cannot be read' : 'is missing';
  const isUsual =
    !!sized && !stored && checksum32(defaultUpcaseTable()) === readUint(entry.record, AT_TABLE_CHECKSUM, 4);
  return { entry, fault: `the up-case table ${why}`, isUsual };
}

/** Opens the exFAT volume that `cache` covers, and says what is wrong with its tables. Writes nothing. */
export function* openExfat(cache: BlockCache, options: LayoutOptions = {}): Operation<OpenedExfat> {
  const boot = yield* chooseBootRegion(cache);
  const layout = new ExfatLayout(cache, boot.geometry, options);
  // Only the main boot sector's flags are kept up to date.
  const main = yield* unlessUnreadable(() => cache.read(MAIN_REGION));
  layout.unclean = !main || (main[AT_VOLUME_FLAGS] & VOLUME_DIRTY) > 0;
  return { layout, boot, bitmap: yield* openBitmap(layout), upcase: yield* openUpcase(layout) };
}

/** Whether the bitmap marks any of the content's clusters as free, as far as its chain can be followed. */
function* hasFreeCluster(layout: ExfatLayout, content: Entry): Operation<boolean> {
  for (const { first, count } of (yield* unlessUnreadable(() => layout.chains.runs(content))) ?? []) {
    if ((yield* unlessDamaged(() => layout.bitmap.find(first, first + count, false))) !== first + count)
      return true;
  }
  return false;
}

/** A bitmap that calls the start of one of the volume's own structures free is probably no bitmap at all. */
export function* bitmapGuardsTables({ layout, upcase }: OpenedExfat): Operation<boolean> {
  const { bitmap, root } = layout;
  for (const content of [bitmap.content, root, upcase.fault ? undefined : upcase.entry]) {
    if (content && !(yield* unlessLost(() => bitmap.isUsed(content.first)))) return false;
  }
  return true;
}

function* findWriteHazard(opened: OpenedExfat): Operation<string | undefined> {
  const { boot, bitmap, upcase, layout } = opened;
  if (bitmap.fault) return bitmap.fault;
  if (!boot.mainIsSound) return 'the boot region is damaged';
  if (upcase.fault && !upcase.isUsual) return upcase.fault;
  // The first new file would overwrite whatever part of these is marked as free.
  let guarded = yield* bitmapGuardsTables(opened);
  for (const content of [layout.bitmap.content, layout.root, upcase.entry]) {
    if (guarded && content) guarded = !(yield* hasFreeCluster(layout, content));
  }
  return guarded ? undefined : 'the allocation bitmap is damaged';
}

export function* mountExfat(cache: BlockCache, options: LayoutOptions = {}): Operation<MountedLayout> {
  const opened = yield* openExfat(cache, options);
  const { layout, boot, bitmap } = opened;
  // With the root's first block goes the bitmap's slot. The other files can be read without it.
  if (bitmap.fault && (bitmap.entry || !boot.checksumHolds)) throw corrupt(bitmap.fault);
  layout.bitmap.skipsUnreadable = true;
  const hazard = yield* findWriteHazard(opened);
  const { declaredBlocks, fatCount } = boot.geometry;
  const mounted: MountedLayout = { layout, labels: new ExfatLabels(layout), declaredBlocks };
  if (hazard) mounted.readOnlyBecause = `${hazard}, so the volume is read-only; run check with repair`;
  else if (fatCount > 1) mounted.readOnlyBecause = 'the volume has two FATs (TexFAT), so it is read-only';
  return mounted;
}
