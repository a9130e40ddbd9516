import type { BlockCache } from '../block/cache.ts';
import { BLOCK_SIZE } from '../block/device.ts';
import { sdError, unlessDamaged } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ready } from '../io/ready.ts';
import type { DirectoryScan } from '../layout/directory-scan.ts';
import { blankEntry, DIRECTORY, type Entry, type Run, SLOT_SIZE } from '../layout/entry.ts';
import { Layout, type LayoutOptions, type TimeField, UNKNOWN } from '../layout/layout.ts';
import { checkName, trimName } from '../layout/names.ts';
import { removeSlots } from '../layout/remove-slots.ts';
import { AllocationTable } from '../layout/table.ts';
import { clearCluster, ExfatAllocator, linkRun } from './allocate.ts';
import { BITS_PER_BLOCK, Bitmap } from './bitmap.ts';
import {
  AT_PERCENT_IN_USE,
  AT_VOLUME_FLAGS,
  CLEAR_TO_ZERO,
  type Geometry,
  PERCENT_UNKNOWN,
  VOLUME_DIRTY,
} from './boot.ts';
import {
  AT_NAME_HASH,
  AT_NAME_LENGTH,
  BITMAP,
  buildSet,
  encodeHead,
  HEAD_BYTES,
  IN_USE,
  MAX_DIRECTORY_BYTES,
  MAX_SET_SLOTS,
  slotsForName,
  UNUSED,
  UPCASE,
} from './entry-set.ts';
import { decodeContent, readSet, type SetSource, vendorContent } from './read-directory.ts';
import { readTime, writeTime } from './times.ts';
import { foldWith } from './upcase.ts';
import { addSet, findSlots, placeSet, updateSet } from './write-directory.ts';

const END_OF_CHAIN = 0xffffffff;
/** A bitmap of 64 KiB, as a 64 GB card has. A larger one is not read just to state the percentage in use. */
const QUICK_TO_COUNT = 128 * BITS_PER_BLOCK;

export class ExfatLayout extends Layout implements SetSource {
  readonly type = 'exfat';
  readonly root: Entry;
  readonly maxFileSize = Number.MAX_SAFE_INTEGER;
  readonly sparse = true;
  readonly unusedMark = UNUSED;
  readonly headSlots = HEAD_BYTES / SLOT_SIZE;
  readonly geometry: Geometry;
  /** `openExfat` supplies these two, from the root. */
  readonly bitmap = new Bitmap(this, this.newEntry(0));
  capitals: Uint16Array = new Uint16Array(0);
  repairing = false;
  readonly setBuffer = new Uint8Array(MAX_SET_SLOTS * SLOT_SIZE);
  readonly #allocator = new ExfatAllocator(this, this.bitmap);
  /** The set that was last listed anew, and whose vendor's clusters have therefore gone to the copy. */
  #copied: Uint8Array | undefined;

  constructor(cache: BlockCache, geometry: Geometry, options: LayoutOptions) {
    const { fatStart, dataStart, clusterBlocks } = geometry;
    const present = Math.floor((cache.disk.blockCount - dataStart) / clusterBlocks);
    const clusterCount = Math.min(geometry.clusterCount, present);
    super(
      new AllocationTable(cache, fatStart, 32, END_OF_CHAIN, clusterCount),
      dataStart,
      clusterBlocks,
      options,
    );
    this.geometry = geometry;
    this.table.missingClusters = geometry.clusterCount - clusterCount;
    this.root = this.newEntry(DIRECTORY);
    this.root.id = 1;
    this.root.first = geometry.rootCluster;
    this.root.clusters = this.clustersFor(MAX_DIRECTORY_BYTES);
  }

  override placeInGap(slot: number, count: number): number {
    return placeSet(slot, count);
  }

  override nameKey(name: string): string {
    return foldWith(trimName(name), this.capitals);
  }

  newEntry(attributes: number): Entry {
    const entry = blankEntry(attributes, new Uint8Array(HEAD_BYTES));
    entry.contiguous = false;
    entry.unwritten = 0;
    return entry;
  }

  getTime(entry: Entry, field: TimeField): number {
    return readTime(entry.record, field, this.utc);
  }

  setTime(entry: Entry, field: TimeField, ms: number): void {
    writeTime(entry.record, field, ms, this.utc);
  }

  readEntry(directory: Entry, slot: number, scan?: DirectoryScan): Operation<Entry | undefined> {
    return readSet(this, directory, slot, scan);
  }

  idSlot(entry: Entry): number {
    return entry.slot;
  }

  isFreeMark(mark: number): boolean {
    return mark < IN_USE;
  }

  /** A set that fails its checksum has no clusters. Without a bitmap, the checksum has to do. */
  *ownsClusters({ first, clusters }: Entry): Operation<boolean> {
    if (!clusters || !this.table.contains(first)) return false;
    return (yield* unlessDamaged(() => this.bitmap.isUsed(first))) ?? true;
  }

  override otherContent({ record, damage }: Entry): Entry[] {
    if (record[0] === BITMAP || record[0] === UPCASE)
      return [decodeContent(this, this.newEntry(0), record, 0, 0)];
    return damage ? [] : vendorContent(this, record);
  }

  encodeEntry<T extends Entry>(
    _directory: Entry,
    name: string,
    source: T,
  ): Operation<{ entry: T; slots: Uint8Array }> {
    checkName(name);
    const entry = { ...source, name, record: buildSet(source.record, name, this.capitals) };
    if (entry.record.length > MAX_SET_SLOTS * SLOT_SIZE) {
      throw sdError('ENAMETOOLONG', "the file's vendor entries leave no room for that name");
    }
    return ready({ entry, slots: encodeHead(entry) });
  }

  *findRoom(directory: Entry, name: string): Operation<number> {
    checkName(name);
    return yield* findSlots(this, directory, HEAD_BYTES / SLOT_SIZE + slotsForName(name.length));
  }

  *insert<T extends Entry>(directory: Entry, name: string, entry: T): Operation<T> {
    const listed = (yield* this.encodeEntry(directory, name, entry)).entry;
    yield* addSet(this, directory, listed);
    this.#copied = entry.record;
    return listed;
  }

  /** Only the head of the target's set can change in one write, so its vendor's slots stay too. */
  inPlaceOf<T extends Entry>(target: Entry, entry: T): T {
    const record = new Uint8Array(target.record);
    record.set(entry.record.subarray(0, HEAD_BYTES));
    record.set(target.record.subarray(AT_NAME_LENGTH, AT_NAME_HASH + 2), AT_NAME_LENGTH);
    const { name, directory, slot, end, id } = target;
    return { ...entry, record, name, directory, slot, end, id };
  }

  update(entry: Entry): Operation {
    return updateSet(this, entry);
  }

  *remove(...entries: Entry[]): Operation {
    // The invalid type 0x80 would become an end mark.
    yield* removeSlots(this, entries, (type) => type & ~IN_USE || UNUSED);
    // After a power cut, a vendor's clusters may belong to a half-moved twin as well.
    if (this.unclean || this.repairing) return;
    for (const { record, damage } of entries) {
      if (record === this.#copied || damage) continue;
      for (const content of vendorContent(this, record)) {
        yield* this.cache.flush();
        yield* this.#allocator.free(content);
      }
    }
  }

  grow(entry: Entry, clusters: number): Operation {
    return this.#allocator.grow(entry, clusters);
  }

  override *linkReservation(entry: Entry): Operation<boolean> {
    if (!entry.contiguous || entry.clusters <= this.clustersFor(entry.size)) return false;
    yield* this.useChain(entry);
    return true;
  }

  override *useChain(entry: Entry): Operation {
    if (!entry.contiguous) return;
    yield* linkRun(this, { first: entry.first, count: entry.clusters });
    this.chains.forget(entry);
    entry.contiguous = false;
  }

  *markBad(cluster: number): Operation {
    yield* this.table.setLink(cluster, this.table.badMark);
    yield* this.bitmap.mark(cluster, 1, true);
  }

  override *clustersRecordedIn(block: number): Operation<Run> {
    return (yield* this.bitmap.clustersIn(block)) ?? (yield* super.clustersRecordedIn(block));
  }

  growDirectory(directory: Entry): Operation {
    return this.#allocator.growDirectory(directory);
  }

  shrink(entry: Entry, clusters: number): Operation {
    return this.#allocator.shrink(entry, clusters);
  }

  *initDirectory(entry: Entry): Operation {
    yield* this.grow(entry, 1);
    yield* clearCluster(this, entry.first);
    entry.size = this.clusterBlocks * BLOCK_SIZE;
  }

  /** An exFAT directory has no record of its parent. */
  parentLinkBlock(): Operation<number> {
    return ready(0);
  }

  *linkParent(): Operation {}

  *findFree({ first, count }: Run): Operation<number | undefined> {
    const free = yield* this.bitmap.find(first, first + count, false);
    return free < first + count ? free : undefined;
  }

  protect({ first, count }: Run): Operation {
    return this.bitmap.mark(first, count, true);
  }

  *countFree(): Operation<number> {
    if (this.freeCount !== UNKNOWN) return this.freeCount;
    this.bitmap.unread = undefined;
    const free = yield* this.bitmap.countFree();
    if (!this.bitmap.unread) this.freeCount = free;
    return free;
  }

  percentInUse(freeClusters: number): number {
    const { clusterCount } = this.table;
    return Math.floor((100 * (clusterCount - freeClusters)) / clusterCount);
  }

  *saveSummary(): Operation {
    if (!this.bitmap.changed || this.cache.disk.unwritable.has(0)) return;
    const counted = this.freeCount !== UNKNOWN || this.table.clusterCount <= QUICK_TO_COUNT;
    const percent = counted ? this.percentInUse(yield* this.countFree()) : PERCENT_UNKNOWN;
    if ((yield* this.cache.read(0))[AT_PERCENT_IN_USE] !== percent) {
      (yield* this.cache.edit(0))[AT_PERCENT_IN_USE] = percent;
    }
    this.bitmap.changed = false;
  }

  *markInUse(inUse: boolean): Operation {
    if (this.cache.disk.unwritable.has(0)) return;
    const boot = yield* this.cache.edit(0);
    // A repair keeps a mark of its own in the flag that others clear.
    const cleared = inUse && this.repairing ? 0 : VOLUME_DIRTY | CLEAR_TO_ZERO;
    const others = boot[AT_VOLUME_FLAGS] & ~cleared;
    boot[AT_VOLUME_FLAGS] = inUse ? others | VOLUME_DIRTY : others;
  }
}
