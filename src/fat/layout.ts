import type { BlockCache } from '../block/cache.ts';
import { readUint, writeUint } from '../io/bytes.ts';
import type { Operation } from '../io/operation.ts';
import { ready } from '../io/ready.ts';
import { dosHundredths, fromDosTime, toDosTime } from '../layout/dos-time.ts';
import { blankEntry, DIRECTORY, type Entry, SLOT_SIZE, SLOTS_PER_BLOCK } from '../layout/entry.ts';
import {
  ACCESSED,
  CREATED,
  directoryFull,
  Layout,
  type LayoutOptions,
  type TimeField,
  type VolumeType,
} from '../layout/layout.ts';
import { AllocationTable } from '../layout/table.ts';
import { clearCluster, FatAllocator } from './allocate.ts';
import type { Geometry } from './geometry.ts';
import { readFatEntry } from './read-directory.ts';
import {
  AT_ACCESSED,
  AT_CASE,
  AT_CREATED,
  AT_CREATED_HUNDREDTHS,
  AT_MODIFIED,
  DOT,
  MAX_DIRECTORY_SLOTS,
  SHORT_NAME_LENGTH,
} from './slots.ts';
import {
  editSlot,
  encodeCluster,
  encodeRecord,
  insertFatEntry,
  removeFatEntry,
  slotsFor,
} from './write-directory.ts';

export const AT_FREE_COUNT = 488;
export const AT_LAST_ALLOCATED = 492;

/** FAT12, FAT16 and FAT32. */
export class FatLayout extends Layout {
  readonly type: VolumeType;
  readonly root: Entry;
  readonly maxFileSize = 0xffffffff;
  readonly sparse = false;
  readonly allocator = new FatAllocator(this);
  readonly rootBlocks: number;
  readonly flagsOffset: number;
  /** Where FSInfo is, or 0. */
  infoBlock = 0;
  /** Working out a local time costs as much as the rest of a sync, and most fall in the same two seconds. */
  #recentTime = { tick: Number.NaN, stamp: 0 };

  constructor(cache: BlockCache, geometry: Geometry, options: LayoutOptions) {
    super(
      new AllocationTable(cache, geometry.fatStart, geometry.bits, geometry.endMark, geometry.clusterCount),
      geometry.dataStart,
      geometry.clusterBlocks,
      options,
    );
    this.type = `fat${geometry.bits}` as VolumeType;
    this.rootBlocks = geometry.rootBlocks;
    this.flagsOffset = geometry.flagsOffset;
    this.root = this.newEntry(DIRECTORY);
    this.root.id = 1;
    this.root.first = geometry.rootCluster;
    this.root.clusters = this.clustersFor(MAX_DIRECTORY_SLOTS * SLOT_SIZE);
  }

  /** The root of FAT12 and FAT16 lies just before the first cluster. */
  override slotBlock(directory: Entry, slot: number): Operation<number> {
    if (!this.rootBlocks || directory !== this.root) return super.slotBlock(directory, slot);
    this.run = this.rootBlocks - Math.floor(slot / SLOTS_PER_BLOCK);
    return ready(this.run > 0 ? this.dataStart - this.run : 0);
  }

  newEntry(attributes: number): Entry {
    return blankEntry(attributes, new Uint8Array(SLOT_SIZE));
  }

  getTime(entry: Entry, field: TimeField): number {
    const { record } = entry;
    if (field === ACCESSED) return fromDosTime(readUint(record, AT_ACCESSED, 2) * 65536, this.utc);
    const ms = fromDosTime(readUint(record, field === CREATED ? AT_CREATED : AT_MODIFIED, 4), this.utc);
    return field === CREATED ? ms + (record[AT_CREATED_HUNDREDTHS] % 200) * 10 : ms;
  }

  setTime(entry: Entry, field: TimeField, ms: number): void {
    const tick = Math.floor(ms / 2000);
    if (this.#recentTime.tick !== tick) this.#recentTime = { tick, stamp: toDosTime(ms, this.utc) };
    const { stamp } = this.#recentTime;
    if (field === ACCESSED) writeUint(entry.record, AT_ACCESSED, 2, stamp >>> 16);
    else writeUint(entry.record, field === CREATED ? AT_CREATED : AT_MODIFIED, 4, stamp);
    if (field === CREATED) entry.record[AT_CREATED_HUNDREDTHS] = dosHundredths(ms);
  }

  readEntry(directory: Entry, slot: number): Operation<Entry | undefined> {
    return readFatEntry(this, directory, slot);
  }

  *findRoom(directory: Entry, name: string): Operation<number> {
    const count = slotsFor(name);
    const slot = yield* this.search.findGap(directory, count);
    const fixedSlots = directory === this.root ? this.rootBlocks * SLOTS_PER_BLOCK : 0;
    if (slot + count > (fixedSlots || MAX_DIRECTORY_SLOTS)) throw directoryFull();
    return slot;
  }

  insert<T extends Entry>(directory: Entry, name: string, entry: T): Operation<T> {
    return insertFatEntry(this, directory, name, entry);
  }

  inPlaceOf<T extends Entry>(target: Entry, entry: T): T {
    const record = new Uint8Array(entry.record);
    record.set(target.record.subarray(0, SHORT_NAME_LENGTH));
    record[AT_CASE] = target.record[AT_CASE];
    const { name, alias, directory, slot, end, id } = target;
    return { ...entry, record, name, alias, directory, slot, end, id };
  }

  *update(entry: Entry): Operation {
    // An entry's id is the place of its short slot on the volume.
    const bytes = yield* this.cache.edit(Math.floor(entry.id / SLOTS_PER_BLOCK));
    bytes.set(encodeRecord(this, entry), (entry.id % SLOTS_PER_BLOCK) * SLOT_SIZE);
  }

  remove(entry: Entry): Operation {
    return removeFatEntry(this, entry);
  }

  grow(entry: Entry, clusters: number): Operation {
    return this.allocator.grow(entry, clusters);
  }

  growDirectory(directory: Entry): Operation {
    return this.allocator.growDirectory(directory);
  }

  shrink(entry: Entry, clusters: number): Operation {
    return this.allocator.shrink(entry, clusters);
  }

  *initDirectory(entry: Entry, parent: Entry): Operation {
    yield* this.grow(entry, 1);
    yield* clearCluster(this, entry.first);
    const bytes = yield* this.cache.edit(this.clusterBlock(entry.first));
    const record = new Uint8Array(encodeRecord(this, entry));
    record.fill(0x20, 0, SHORT_NAME_LENGTH);
    record[0] = DOT;
    bytes.set(record);
    record[1] = DOT;
    encodeCluster(this, record, parent === this.root ? 0 : parent.first);
    bytes.set(record, SLOT_SIZE);
    entry.clusters = this.root.clusters;
  }

  *linkParent(entry: Entry): Operation {
    const parent = entry.directory as Entry;
    if (!this.table.contains(entry.first)) return;
    const record = yield* editSlot(this, entry, 1);
    // In a damaged directory, this slot may be a file's.
    if (record[0] === DOT && record[1] === DOT)
      encodeCluster(this, record, parent === this.root ? 0 : parent.first);
  }

  countFree(): Operation<number> {
    return this.allocator.countFree();
  }

  *saveSummary(): Operation {
    if (!this.infoBlock || !this.allocator.changed) return;
    const free = this.unclean ? this.freeCount : yield* this.countFree();
    const info = yield* this.cache.edit(this.infoBlock);
    writeUint(info, AT_FREE_COUNT, 4, free >>> 0);
    writeUint(info, AT_LAST_ALLOCATED, 4, this.allocator.lastAllocated || 0xffffffff);
    this.allocator.changed = false;
  }

  *markInUse(inUse: boolean): Operation {
    if (!this.flagsOffset) return;
    const boot = yield* this.cache.edit(0);
    boot[this.flagsOffset] = (boot[this.flagsOffset] & 0xfe) | (inUse ? 1 : 0);
  }
}
