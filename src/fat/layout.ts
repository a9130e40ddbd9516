import type { BlockCache } from '../block/cache.ts';
import { readUint, writeUint } from '../io/bytes.ts';
import { unlessDamaged } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ready } from '../io/ready.ts';
import type { DirectoryScan } from '../layout/directory-scan.ts';
import { dosHundredths, fromDosTime, toDosTime } from '../layout/dos-time.ts';
import {
  blankEntry,
  blockOfEntry,
  DIRECTORY,
  END_OF_DIRECTORY,
  type Entry,
  isDirectory,
  offsetOf,
  type Run,
  SLOT_SIZE,
  SLOTS_PER_BLOCK,
} from '../layout/entry.ts';
import {
  ACCESSED,
  CREATED,
  directoryFull,
  Layout,
  type LayoutOptions,
  type TimeField,
  UNKNOWN,
  type VolumeType,
} from '../layout/layout.ts';
import { removeSlots } from '../layout/remove-slots.ts';
import { AllocationTable } from '../layout/table.ts';
import { clearCluster, FatAllocator } from './allocate.ts';
import type { Geometry } from './geometry.ts';
import { readFatEntry } from './read-directory.ts';
import { SecondFat } from './second-fat.ts';
import { isPlausibleShortName } from './short-name.ts';
import {
  AT_ACCESSED,
  AT_CASE,
  AT_CREATED,
  AT_CREATED_HUNDREDTHS,
  AT_MODIFIED,
  DELETED,
  DOT,
  MAX_DIRECTORY_SLOTS,
  RESERVED_ATTRIBUTES,
  SHORT_NAME_LENGTH,
} from './slots.ts';
import { encodeCluster, encodeFatEntry, encodeRecord, insertFatEntry, slotsFor } from './write-directory.ts';

export const AT_FREE_COUNT = 488;
export const AT_LAST_ALLOCATED = 492;
/** A FAT of 512 KiB, as a 4 GiB card has. A larger one is not read just to replace an unknown count in FSInfo. */
const COUNTED_FOR_SUMMARY = 1 << 17;

/** FAT12, FAT16 and FAT32. */
export class FatLayout extends Layout {
  readonly type: VolumeType;
  readonly root: Entry;
  readonly maxFileSize = 0xffffffff;
  readonly sparse = false;
  readonly unusedMark = DELETED;
  readonly headSlots = 1;
  readonly allocator = new FatAllocator(this);
  readonly #secondFat = new SecondFat(this.table);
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
    const declaredClusters = Math.floor(
      (geometry.declaredBlocks - geometry.dataStart) / geometry.clusterBlocks,
    );
    if (geometry.declaredBlocks > cache.disk.blockCount)
      this.table.missingClusters = declaredClusters - geometry.clusterCount;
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

  readEntry(directory: Entry, slot: number, scan?: DirectoryScan): Operation<Entry | undefined> {
    return readFatEntry(this, directory, slot, scan);
  }

  idSlot(entry: Entry): number {
    return entry.end - 1;
  }

  isFreeMark(mark: number): boolean {
    return mark === DELETED || mark === END_OF_DIRECTORY;
  }

  override isPlausible({ record, attributes, size }: Entry): boolean {
    const { clusterCount, missingClusters } = this.table;
    if (attributes & RESERVED_ATTRIBUTES || this.clustersFor(size) > clusterCount + missingClusters)
      return false;
    return isPlausibleShortName(record);
  }

  /** A file's chain must end where its size does, and a directory must start with its own "." entry. */
  *ownsClusters(entry: Entry): Operation<boolean> {
    const { table } = this;
    if (!entry.clusters || !table.contains(entry.first) || !(yield* table.follow(entry.first))) return false;
    if (isDirectory(entry)) {
      const dot = yield* this.readEntry(entry, 0);
      return dot?.record[0] === DOT && dot.first === entry.first;
    }
    const last = yield* unlessDamaged(() => this.chains.seek(entry, entry.clusters - 1, 1));
    return !!last && (yield* table.follow(last)) > table.badMark;
  }

  encodeEntry<T extends Entry>(
    directory: Entry,
    name: string,
    entry: T,
  ): Operation<{ entry: T; slots: Uint8Array }> {
    return encodeFatEntry(this, directory, name, entry);
  }

  *findRoom(directory: Entry, name: string): Operation<number> {
    const count = slotsFor(name);
    const slot = yield* this.findGap(directory, count);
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
    (yield* this.cache.edit(blockOfEntry(entry))).set(encodeRecord(this, entry), offsetOf(entry.id));
  }

  remove(...entries: Entry[]): Operation {
    return removeSlots(this, entries, () => DELETED);
  }

  grow(entry: Entry, clusters: number): Operation {
    return this.allocator.grow(entry, clusters);
  }

  markBad(cluster: number): Operation {
    return this.allocator.markBad(cluster);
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

  *parentLinkBlock(entry: Entry): Operation<number> {
    const link = yield* this.#findParentLink(entry);
    return link ? blockOfEntry(link) : 0;
  }

  *linkParent(entry: Entry): Operation {
    const parent = entry.directory as Entry;
    const link = yield* this.#findParentLink(entry);
    if (!link) return;
    const bytes = yield* this.cache.edit(blockOfEntry(link));
    encodeCluster(this, bytes.subarray(offsetOf(link.id)), parent === this.root ? 0 : parent.first);
  }

  /** ".." belongs in the second slot, but some drivers give the dot entries long names, or put files first. */
  #findParentLink(directory: Entry): Operation<Entry | undefined> {
    const isLink = ({ record }: Entry): boolean =>
      record[0] === DOT && record[1] === DOT && record[2] === 0x20;
    return unlessDamaged(() => this.findEntry(directory, isLink));
  }

  *findFree({ first, count }: Run): Operation<number | undefined> {
    const free = yield* this.table.scan(first, first + count, (link) => !link);
    return free < first + count && !(yield* this.table.follow(free)) ? free : undefined;
  }

  /** Only a repair can say what the links were, so these clusters are merely left alone. */
  *protect({ first, count }: Run): Operation {
    for (let cluster = first; cluster < first + count; cluster++) this.avoided.add(cluster);
    yield;
  }

  override restoreLinks(last: number, missing: number | undefined): Operation<boolean> {
    return this.#secondFat.restoreLinks(last, missing);
  }

  countFree(exact = false): Operation<number> {
    return this.allocator.countFree(exact);
  }

  *saveSummary(): Operation {
    if (!this.infoBlock || !this.allocator.changed || this.cache.disk.unwritable.has(this.infoBlock)) return;
    const mayCount = !this.unclean && this.table.clusterCount <= COUNTED_FOR_SUMMARY;
    const known = this.freeCount <= this.table.clusterCount ? this.freeCount : UNKNOWN;
    const free = mayCount ? yield* this.allocator.freeCount() : known;
    const info = yield* this.cache.edit(this.infoBlock);
    writeUint(info, AT_FREE_COUNT, 4, free >>> 0);
    writeUint(info, AT_LAST_ALLOCATED, 4, this.allocator.lastAllocated || 0xffffffff);
    this.allocator.changed = false;
  }

  *markInUse(inUse: boolean): Operation {
    if (!this.flagsOffset || this.cache.disk.unwritable.has(0)) return;
    const boot = yield* this.cache.edit(0);
    boot[this.flagsOffset] = (boot[this.flagsOffset] & 0xfe) | (inUse ? 1 : 0);
  }
}
