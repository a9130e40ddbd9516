import type { BlockCache } from '../block/cache.ts';
import { BLOCK_SIZE } from '../block/device.ts';
import { corrupt, type SdError, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ready } from '../io/ready.ts';
import { foldCase } from '../io/text.ts';
import { Chains } from './chains.ts';
import { ClusterSet } from './cluster-set.ts';
import { DirectoryScan } from './directory-scan.ts';
import { blockStart, END_OF_DIRECTORY, type Entry, type Run, SLOT_SIZE, SLOTS_PER_BLOCK } from './entry.ts';
import { trimName } from './names.ts';
import { DirectorySearch } from './search.ts';
import { type AllocationTable, FIRST_CLUSTER } from './table.ts';

export type VolumeType = 'fat12' | 'fat16' | 'fat32' | 'exfat';

export const CREATED = 0;
export const MODIFIED = 1;
export const ACCESSED = 2;
export type TimeField = typeof CREATED | typeof MODIFIED | typeof ACCESSED;

export const UNKNOWN = -1;

/** With `avoiding`, some clusters are free but not to be used. */
export function volumeFull(avoiding = false): SdError {
  if (avoiding)
    return sdError('ENOSPC', 'the volume has no free space that is safe to use', 'run check with repair');
  return sdError('ENOSPC', 'the volume is full', 'delete some files');
}

export function directoryFull(): SdError {
  return sdError('ENOSPC', 'the directory is full', 'use a subdirectory, or shorter names');
}

export interface LayoutOptions {
  /** Times are stored as UTC, not local time. */
  utc?: boolean;
  /** The code page of FAT's short names and label. */
  codePage?: number;
  /** Memory for the maps of chains. */
  extentBytes?: number;
  /** Memory for the indexes of directories. Whoever edits slots directly needs it to be 0, the default. */
  indexBytes?: number;
}

/**
 * An on-disk format, as the volume layer sees it.
 *
 * Each method keeps the volume safe against a power cut while it runs, and flushes where its own steps need
 * an order. What it leaves in the cache is for the caller to flush. A method that fails leaves entries true
 * to the cache.
 */
export abstract class Layout {
  abstract readonly type: VolumeType;
  abstract readonly root: Entry;
  abstract readonly maxFileSize: number;
  /** Whether a file can end in bytes that were never written: see `Entry.unwritten`. */
  abstract readonly sparse: boolean;
  /** The first byte of a slot that has been freed. */
  abstract readonly unusedMark: number;
  /** How many slots `update` writes, from the one at an entry's id. */
  abstract readonly headSlots: number;
  /** Clusters that are not to be given out, though they may be marked as free. */
  readonly avoided = new ClusterSet();
  readonly cache: BlockCache;
  readonly table: AllocationTable;
  readonly dataStart: number;
  readonly clusterBlocks: number;
  readonly chains: Chains;
  search: DirectorySearch;
  readonly utc: boolean;
  readonly codePage: number;
  /** The volume was not closed when it was last written. */
  unclean = false;
  /** Protects the clusters of every file, for an allocator in doubt. It is there only until that has been done. */
  scanOwnership: (() => Operation) | undefined;
  /** Free clusters, or UNKNOWN. */
  freeCount: number = UNKNOWN;
  /** Raised around steps that leave lost clusters or stray slots if they fail half way. Above zero, the volume stays marked in use. */
  unfinished = 0;
  /** How many consecutive blocks start at the one that `locate` last returned. */
  run = 0;

  constructor(table: AllocationTable, dataStart: number, clusterBlocks: number, options: LayoutOptions) {
    this.cache = table.cache;
    this.table = table;
    this.dataStart = dataStart;
    this.clusterBlocks = clusterBlocks;
    this.chains = new Chains(table, options.extentBytes ?? 1 << 18);
    this.search = new DirectorySearch(this, options.indexBytes ?? 0);
    this.utc = options.utc ?? false;
    this.codePage = options.codePage ?? 437;
  }

  clustersFor(bytes: number): number {
    return Math.ceil(bytes / (this.clusterBlocks * BLOCK_SIZE));
  }

  clusterBlock(cluster: number): number {
    return this.dataStart + (cluster - FIRST_CLUSTER) * this.clusterBlocks;
  }

  /** The cluster that a block is part of, or 0. */
  clusterAt(block: number): number {
    const cluster = FIRST_CLUSTER + Math.floor((block - this.dataStart) / this.clusterBlocks);
    return this.table.contains(cluster) ? cluster : 0;
  }

  /** The clusters that cannot be taken or freed without writing to a block. */
  clustersRecordedIn(block: number): Operation<Run> {
    const { start, bits } = this.table;
    const [from, to] = [block, block + 1].map((each) => ((each - start) * BLOCK_SIZE * 8) / bits);
    return ready({ first: Math.floor(from), count: Math.ceil(to) - Math.floor(from) });
  }

  /** Returns the block at `index` of an entry's content, or 0 past its end. Looks `wanted` ahead for `run`. */
  *locate(entry: Entry, index: number, wanted: number): Operation<number> {
    const within = index % this.clusterBlocks;
    const clusterIndex = (index - within) / this.clusterBlocks;
    const left = entry.clusters - clusterIndex;
    if (left <= 0) return 0;
    const clusters = Math.min(left, Math.ceil((within + wanted) / this.clusterBlocks));
    const cluster = yield* this.chains.seek(entry, clusterIndex, clusters);
    this.run = Math.min(left, this.chains.span) * this.clusterBlocks - within;
    return cluster && this.clusterBlock(cluster) + within;
  }

  /** The block that holds a directory's slot, or 0 past its end. Sets `run` as `locate` does. */
  slotBlock(directory: Entry, slot: number): Operation<number> {
    return this.locate(directory, Math.floor(slot / SLOTS_PER_BLOCK), 1);
  }

  /** The block that holds a slot, to change before the next use of the cache. */
  *editSlots(directory: Entry, slot: number): Operation<Uint8Array> {
    const block = yield* this.slotBlock(directory, slot);
    if (!block) throw corrupt("a directory's chain is too short");
    return yield* this.cache.edit(block);
  }

  /** Gives an entry its place in a directory, which grows if it has to. Stores none of its slots. */
  *place(entry: Entry, directory: Entry, slot: number, count: number): Operation {
    while (!(yield* this.slotBlock(directory, slot + count - 1))) yield* this.growDirectory(directory);
    entry.directory = directory;
    entry.slot = slot;
    entry.end = slot + count;
    const idSlot = this.idSlot(entry);
    entry.id = (yield* this.slotBlock(directory, idSlot)) * SLOTS_PER_BLOCK + (idSlot % SLOTS_PER_BLOCK);
  }

  /** Where `count` slots can go in a directory, leaving out gaps in unwritable blocks. */
  *findGap(directory: Entry, count: number): Operation<number> {
    const { disk } = this.cache;
    let slot = yield* this.search.findGap(directory, count);
    for (let at = slot; disk.unwritable.size > 0 && at < slot + count; at++) {
      const block = yield* this.slotBlock(directory, at);
      if (!block || !disk.unwritable.has(block)) continue;
      // No entry can come after an end mark that cannot be overwritten.
      const bytes = yield* this.cache.read(block);
      if (bytes.some((byte, offset) => offset % SLOT_SIZE === 0 && byte === END_OF_DIRECTORY))
        disk.checkWritable(block);
      slot = yield* this.search.findGap(directory, count, blockStart(at) + SLOTS_PER_BLOCK);
      at = slot - 1;
    }
    return slot;
  }

  /** The first entry of a directory, internal ones included, for which `test` is true. */
  *findEntry(directory: Entry, test: (entry: Entry) => unknown): Operation<Entry | undefined> {
    const scan = new DirectoryScan(this, directory);
    let entry = yield* scan.next();
    while (entry && !test(entry)) entry = yield* scan.next();
    if (!entry && scan.unread) throw scan.unread;
    return entry;
  }

  /** Names with equal keys name the same file. */
  nameKey(name: string): string {
    return foldCase(trimName(name));
  }

  /** Where `count` slots go in a gap that starts at `slot`. */
  placeInGap(slot: number, _count: number): number {
    return slot;
  }

  /** An entry with no name, clusters or times. */
  abstract newEntry(attributes: number): Entry;
  abstract getTime(entry: Entry, field: TimeField): number;
  /** Changes `entry.record` only; `update` stores it. */
  abstract setTime(entry: Entry, field: TimeField, ms: number): void;

  /** The first whole entry that starts at or after `slot`. With `scan`, it goes on past damage. */
  abstract readEntry(directory: Entry, slot: number, scan?: DirectoryScan): Operation<Entry | undefined>;
  /** The slot that makes an entry appear. */
  abstract idSlot(entry: Entry): number;
  /** Whether a slot that starts with this byte can be overwritten. */
  abstract isFreeMark(mark: number): boolean;
  /** Whether a driver could have written this record. One that is not is most likely noise. */
  isPlausible(entry: Entry): boolean {
    return !entry.damage;
  }
  /** Whether an entry fits the allocation so well that it cannot be junk. An empty file cannot show that. */
  abstract ownsClusters(entry: Entry): Operation<boolean>;
  /** What an entry owns that is no file's content, as nameless entries: exFAT's tables, and vendors' clusters. */
  otherContent(_entry: Entry): Entry[] {
    return [];
  }
  /** A copy of `entry` under a name that no other file in the directory has, and the slots that would list it. */
  abstract encodeEntry<T extends Entry>(
    directory: Entry,
    name: string,
    entry: T,
  ): Operation<{ entry: T; slots: Uint8Array }>;
  /** The slot where `insert` would put this name. Writes nothing; fails for a bad name or a full directory. */
  abstract findRoom(directory: Entry, name: string): Operation<number>;
  /**
   * Lists a copy of `entry` under a name that no other file there has, and returns the copy. The one block
   * that makes it appear is changed last, so a call that fails has listed nothing.
   */
  abstract insert<T extends Entry>(directory: Entry, name: string, entry: T): Operation<T>;
  /** A copy of `entry` with the name and place of `target`, for `update` to store over it. */
  abstract inPlaceOf<T extends Entry>(target: Entry, entry: T): T;
  /** Stores size, first cluster (none if the size is 0), attributes and times, in one block write. */
  abstract update(entry: Entry): Operation;
  /** Takes entries out of their directories, and leaves their clusters. May be repeated if it fails. */
  abstract remove(...entries: Entry[]): Operation;

  /** Lengthens the chain to `clusters`. On ENOSPC the entry owns what it got; `shrink` gives that back. */
  abstract grow(entry: Entry, clusters: number): Operation;
  /**
   * Makes the table show that the clusters past a file's size are its own, so that a repair can free them
   * after a power cut. Returns true if that changes the entry.
   */
  linkReservation(_entry: Entry): Operation<boolean> {
    return ready(false);
  }
  /** Writes a contiguous entry's clusters into the table, so that it can go on as a chain. */
  useChain(_entry: Entry): Operation {
    return ready();
  }
  /** Takes a cluster that nothing refers to out of use for good. */
  abstract markBad(cluster: number): Operation;
  /** Adds an empty cluster to a directory, and flushes. */
  abstract growDirectory(directory: Entry): Operation;
  /** Frees all but `clusters`. The stored entry no longer needs the rest. A broken chain is freed as far as it goes. */
  abstract shrink(entry: Entry, clusters: number): Operation;
  /** Gives a new, unlisted directory its first cluster, emptied. */
  abstract initDirectory(entry: Entry, parent: Entry): Operation;
  /** The block with a directory's own record of its parent, or 0 if it has none. */
  abstract parentLinkBlock(entry: Entry): Operation<number>;
  /** Makes a directory's own record of its parent, if the format has one, agree with `entry.directory`. */
  abstract linkParent(entry: Entry): Operation;

  /** The first cluster of a run that is marked as free, if any is. */
  abstract findFree(run: Run): Operation<number | undefined>;
  /** Keeps a file's clusters from being given out, where they are marked as free. */
  abstract protect(run: Run): Operation;
  /** Completes, from a second FAT, a chain that stops at `last`. Returns true if it has, in the cache. */
  restoreLinks(_last: number, _missing: number | undefined): Operation<boolean> {
    return ready(false);
  }
  /** Unless `exact`, a stored count is believed if it is plausible. */
  abstract countFree(exact?: boolean): Operation<number>;
  /** Stores the format's hints about free space, if they have changed. */
  abstract saveSummary(): Operation;
  /** Sets or clears the mark by which the next mount knows that the volume was not closed. */
  abstract markInUse(inUse: boolean): Operation;
}

/** A format's label. */
export interface LabelStore {
  read(): Operation<string>;
  /** Fails for a label that the format cannot hold. */
  check(label: string): void;
  /** An empty label removes it. */
  write(label: string): Operation;
}

/** What a format gives `mountVolume`. */
export interface MountedLayout {
  layout: Layout;
  labels: LabelStore;
  /** The size that the volume declares, in blocks. */
  declaredBlocks: number;
  /** Why it would not be safe to change the volume, if it would not. */
  readOnlyBecause?: string;
  /** The volume has nowhere to record that it was not closed. */
  unmarkable?: boolean;
}
