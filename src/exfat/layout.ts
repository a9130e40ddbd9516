import type { BlockCache } from '../block/cache.ts';
import { BLOCK_SIZE } from '../block/device.ts';
import { sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { blankEntry, DIRECTORY, type Entry, SLOT_SIZE } from '../layout/entry.ts';
import { Layout, type LayoutOptions, type TimeField, UNKNOWN } from '../layout/layout.ts';
import { checkName, trimName } from '../layout/names.ts';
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
  buildSet,
  encodeHead,
  HEAD_BYTES,
  MAX_DIRECTORY_BYTES,
  MAX_SET_SLOTS,
  slotsForName,
} from './entry-set.ts';
import { readSet, type SetSource, vendorContent } from './read-directory.ts';
import { readTime, writeTime } from './times.ts';
import { foldWith } from './upcase.ts';
import { addSet, findSlots, placeSet, removeSet, updateSet } from './write-directory.ts';

const END_OF_CHAIN = 0xffffffff;
/** A bitmap of 64 KiB, as a 64 GB card has. A larger one is not read just to state the percentage in use. */
const QUICK_TO_COUNT = 128 * BITS_PER_BLOCK;

export class ExfatLayout extends Layout implements SetSource {
  readonly type = 'exfat';
  readonly root: Entry;
  readonly maxFileSize = Number.MAX_SAFE_INTEGER;
  readonly sparse = true;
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

  readEntry(directory: Entry, slot: number): Operation<Entry | undefined> {
    return readSet(this, directory, slot);
  }

  *findRoom(directory: Entry, name: string): Operation<number> {
    checkName(name);
    return yield* findSlots(this, directory, HEAD_BYTES / SLOT_SIZE + slotsForName(name.length));
  }

  *insert<T extends Entry>(directory: Entry, name: string, entry: T): Operation<T> {
    checkName(name);
    const listed = { ...entry, name, record: buildSet(entry.record, name, this.capitals) };
    if (listed.record.length > MAX_SET_SLOTS * SLOT_SIZE) {
      throw sdError('ENAMETOOLONG', "the file's vendor entries leave no room for that name");
    }
    encodeHead(listed);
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

  *remove(entry: Entry): Operation {
    yield* removeSet(this, entry);
    // After a power cut, a vendor's clusters may belong to a half-moved twin as well.
    if (entry.record === this.#copied || entry.damage || this.unclean || this.repairing) return;
    for (const content of vendorContent(this, entry.record)) {
      yield* this.cache.flush();
      yield* this.#allocator.free(content);
    }
  }

  grow(entry: Entry, clusters: number): Operation {
    return this.#allocator.grow(entry, clusters);
  }

  override *linkReservation(entry: Entry): Operation<boolean> {
    if (!entry.contiguous || entry.clusters <= this.clustersFor(entry.size)) return false;
    yield* linkRun(this, { first: entry.first, count: entry.clusters });
    this.chains.forget(entry);
    entry.contiguous = false;
    return true;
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
  *linkParent(): Operation {}

  *countFree(): Operation<number> {
    if (this.freeCount === UNKNOWN) this.freeCount = yield* this.bitmap.countFree();
    return this.freeCount;
  }

  percentInUse(freeClusters: number): number {
    const { clusterCount } = this.table;
    return Math.floor((100 * (clusterCount - freeClusters)) / clusterCount);
  }

  *saveSummary(): Operation {
    if (!this.bitmap.changed) return;
    const counted = this.freeCount !== UNKNOWN || this.table.clusterCount <= QUICK_TO_COUNT;
    const percent = counted ? this.percentInUse(yield* this.countFree()) : PERCENT_UNKNOWN;
    if ((yield* this.cache.read(0))[AT_PERCENT_IN_USE] !== percent) {
      (yield* this.cache.edit(0))[AT_PERCENT_IN_USE] = percent;
    }
    this.bitmap.changed = false;
  }

  *markInUse(inUse: boolean): Operation {
    const boot = yield* this.cache.edit(0);
    const others = boot[AT_VOLUME_FLAGS] & ~(VOLUME_DIRTY | CLEAR_TO_ZERO);
    boot[AT_VOLUME_FLAGS] = inUse ? others | VOLUME_DIRTY : others;
  }
}
