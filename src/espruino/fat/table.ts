// The file allocation table: for each cluster, the next one of its chain.
import { readBlocks } from '../card/blocks.ts';
import { BLOCK_SIZE, FIRST_CLUSTER, MAX_DIRECTORY_BLOCKS, TABLE, UNKNOWN } from '../constants.ts';
import { damaged, fail } from '../errors.ts';
import { E } from '../platform.ts';
import { type Entry, fat } from '../state.ts';
import { edit, flush, pageOf } from './cache.ts';

const MAX_FILE_SIZE = 0xffffffff;
/** Steps of this share of the table land far from all the steps before them. */
const GOLDEN_SECTION = 0.618;
/** The search for a free cluster looks at this many groups in order, before it jumps about. */
const NEAR_GROUPS = 2;
export const SHORT_CHAIN = 'a chain is too short';

/**
 * Returns a cluster's link, and with `value` replaces it. Its group is then `fat.pages[TABLE].links`.
 * It reads its blocks itself, as one more level of calls would not fit a small board's stack.
 */
export function link(cluster: number, value?: number): number {
  const at = ((cluster * fat.bits) / 8) | 0;
  const page = pageOf(fat.tableBlock + (at >> 9), TABLE);
  if (!page.bytes) page.bytes = readBlocks(page.block);
  let stored: number;
  if (fat.groupShift) {
    if (!page.links)
      page.links = new (fat.bits > 16 ? Uint32Array : Uint16Array)(page.bytes.buffer as ArrayBuffer);
    const index = cluster % page.links.length;
    stored = page.links[index];
    if (value !== undefined) {
      edit(page);
      page.mirrors = fat.mirrors;
      // FAT32's top four bits are not the link's.
      page.links[index] = (stored & ~fat.endMark) | value;
    }
    return stored & fat.endMark;
  }
  // A FAT12 link shares a byte with its neighbour, and may lie across two blocks.
  const second = pageOf(fat.tableBlock + ((at + 1) >> 9), TABLE);
  if (!second.bytes) second.bytes = readBlocks(second.block);
  const shift = (cluster & 1) * 4;
  stored = page.bytes[at % BLOCK_SIZE] | (second.bytes[(at + 1) % BLOCK_SIZE] << 8);
  if (value !== undefined) {
    const changed = (stored & ~(0xfff << shift)) | (value << shift);
    // The low byte lands first, which lets a directory choose a link that is safe to tear.
    edit(page);
    page.bytes[at % BLOCK_SIZE] = changed;
    edit(second);
    second.bytes[(at + 1) % BLOCK_SIZE] = changed >> 8;
    page.mirrors = second.mirrors = fat.mirrors;
  }
  return (stored >> shift) & 0xfff;
}

export function firstBlockOf(cluster: number): number {
  if (cluster < FIRST_CLUSTER || cluster > fat.lastCluster) damaged('a chain leads to cluster ' + cluster);
  return fat.dataBlock + (cluster - FIRST_CLUSTER) * fat.clusterBlocks;
}

export function clustersFor(bytes: number): number {
  return Math.ceil(bytes / BLOCK_SIZE / fat.clusterBlocks);
}

/** The block at `index` of an entry's content, or 0 past its end. Its cluster is then `entry.cursor`. */
export function locate(entry: Entry, index: number): number {
  if (entry === fat.root && fat.rootBlocks) {
    return index < fat.rootBlocks ? fat.dataBlock - fat.rootBlocks + index : 0;
  }
  const within = index % fat.clusterBlocks;
  const wanted = (index - within) / fat.clusterBlocks;
  let cluster = entry.cursor as number;
  let at = entry.cursorIndex as number;
  if (!cluster || at > wanted) {
    cluster = entry.first;
    at = 0;
  }
  let block = firstBlockOf(cluster);
  while (at < wanted) {
    const base = (cluster >> fat.groupShift) << fat.groupShift;
    cluster = link(cluster);
    at++;
    // Links that are in the same block need no call. Any odd one ends this loop, and is judged below.
    const links = fat.pages[TABLE].links;
    const low = base || FIRST_CLUSTER;
    const high = links ? base + links.length : 0;
    for (; at < wanted && cluster >= low && cluster < high; at++)
      cluster = (links as Uint32Array)[cluster - base];
    cluster &= fat.endMark;
    if (cluster > fat.endMark - 8) return 0;
    block = firstBlockOf(cluster);
  }
  entry.cursor = cluster;
  entry.cursorIndex = at;
  return block + within;
}

/** A free cluster, after `previous` if that is free. Returns 0 if none is left, and UNKNOWN to be called again. */
export function findFree(previous: number): number {
  if (previous && previous < fat.lastCluster && !link(previous + 1)) return previous + 1;
  // Used clusters lie together, so jumps find free ones long before a scan would. An odd step through a power
  // of two meets every group.
  let groups = 1;
  while (groups <= fat.lastCluster >> fat.groupShift) groups *= 2;
  while (fat.fullGroups < groups + NEAR_GROUPS) {
    let cluster = fat.searchFrom || FIRST_CLUSTER;
    const group = cluster >> fat.groupShift;
    if (cluster <= fat.lastCluster) {
      let used = link(cluster);
      const links = fat.pages[TABLE].links;
      if (used && links) {
        const index = links.indexOf(0);
        used = +(index < 0);
        cluster = (group << fat.groupShift) + index;
      }
      if (!used && cluster >= FIRST_CLUSTER && cluster <= fat.lastCluster) return cluster;
    }
    const step = ++fat.fullGroups < NEAR_GROUPS ? 1 : (groups * GOLDEN_SECTION) | 1;
    fat.searchFrom = ((group + step) % groups) << fat.groupShift;
    if (fat.inBackground) return UNKNOWN;
  }
  if (fat.freeCount) fat.summaryChanged = true;
  fat.freeCount = 0;
  return 0;
}

/** Notes that a cluster has been taken. */
export function countTaken(cluster: number): void {
  fat.searchFrom = cluster + 1;
  fat.fullGroups = 0;
  fat.summaryChanged = true;
  if (fat.freeCount >= 0) fat.freeCount--;
}

/** Cuts an entry's chain after `clusters`, of which `last` is the last. `freeOrphans` frees the rest. */
export function cutChain(entry: Entry, clusters: number, last: number): void {
  let first = entry.first;
  if (last) first = link(last, fat.endMark);
  else entry.first = 0;
  fat.orphans.push({ first, clusters: entry.clusters - clusters, kept: last });
  entry.clusters = clusters;
  entry.cursor = 0;
}

/** If this fails, the next call goes on where it stopped. A broken chain is freed as far as it goes. */
export function freeOrphans(): void {
  while (fat.orphans.length) {
    const orphan = fat.orphans[0];
    const cluster = orphan.first;
    let next = 0;
    if (orphan.clusters && cluster >= FIRST_CLUSTER && cluster <= fat.lastCluster) next = link(cluster);
    const isBad = next === fat.endMark - 8;
    if (next && !isBad && cluster !== orphan.kept) {
      link(cluster, 0);
      orphan.first = next;
      orphan.clusters--;
      fat.fullGroups = 0;
      fat.summaryChanged = true;
      if (fat.freeCount >= 0) fat.freeCount++;
      flush(1);
    } else fat.orphans.shift();
  }
}

export function failAsFull(): never {
  fail('ENOSPC', 'the volume is full');
}

/** Gives an entry the clusters for `size` bytes: all, or none. A step of a job adds one at most. */
export function reserve(entry: Entry, size: number): void {
  const had = entry.clusters;
  const needed = clustersFor(size);
  if (size > MAX_FILE_SIZE) fail('EFBIG', 'a FAT file must stay under 4 GiB');
  if (needed <= had) return;
  if (needed >= fat.lastCluster) failAsFull();
  let oldLast = 0;
  if (had) {
    if (locate(entry, (had - 1) * fat.clusterBlocks)) oldLast = entry.cursor as number;
    // A chain that another driver's power cut left short can end in a free cluster.
    if (!oldLast || !link(oldLast)) damaged(SHORT_CHAIN);
  }
  let last = oldLast;
  while (entry.clusters < needed) {
    const cluster = findFree(last);
    if (cluster === UNKNOWN) return;
    if (!cluster) {
      cutChain(entry, had, oldLast);
      freeOrphans();
      flush(0);
      failAsFull();
    }
    // The end mark goes first: a stored chain must never lead to a cluster that is still stored as free.
    link(cluster, fat.endMark);
    countTaken(cluster);
    fat.suspect++;
    if (last) link(last, cluster);
    else entry.first = cluster;
    fat.suspect--;
    entry.clusters++;
    last = cluster;
    if (fat.inBackground) return;
    flush(1);
  }
}

/** How many clusters a directory can have. */
export function directoryClusters(): number {
  return MAX_DIRECTORY_BLOCKS / fat.clusterBlocks;
}

export function countFree(): number {
  let free = 0;
  const size = 1 << fat.groupShift;
  for (let cluster = 0; cluster <= fat.lastCluster; cluster += size) {
    const first = link(cluster);
    const links = fat.pages[TABLE].links;
    if (!links) {
      if (!first && cluster >= FIRST_CLUSTER) free++;
      continue;
    }
    const real = links.subarray(cluster ? 0 : FIRST_CLUSTER, Math.min(size, fat.lastCluster + 1 - cluster));
    if (fat.bits === 16) {
      const isFree = new Uint8Array(real.length);
      E.mapInPlace(real as Uint16Array, isFree, [1]);
      free += E.sum(isFree);
    } else for (const each of real) if (!(each & fat.endMark)) free++;
  }
  return free;
}
