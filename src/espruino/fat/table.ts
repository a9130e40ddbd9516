// The file allocation table: for each cluster, the next one of its chain.
import { readBlocks } from '../card/blocks.ts';
import { BLOCK_SIZE, FIRST_CLUSTER, MAX_FILE_SIZE, METADATA, UNKNOWN } from '../constants.ts';
import { fail, failAsDamaged } from '../errors.ts';
import { E } from '../globals.ts';
import { type Entry, fat } from '../state.ts';
import { edit, flush, pageOf } from './cache.ts';

/** Steps of this share of the table land far from all the steps before them. */
const GOLDEN_SECTION = 0.618;
/** The search for a free cluster looks at this many groups in order, before it jumps about. */
const NEAR_GROUPS = 2;

/**
 * Returns a cluster's link, and with `value` replaces it. Its group is then `fat.pages[METADATA].links`.
 * It reads its blocks itself, as one more level of calls would not fit a small board's stack.
 */
export function link(cluster: number, value?: number): number {
  const at = ((cluster * fat.bits) / 8) | 0;
  const page = pageOf(fat.tableBlock + (at >> 9), METADATA);
  if (!page.bytes) page.bytes = readBlocks(page.block, 1);
  let stored: number;
  if (fat.groupShift) {
    if (!page.links)
      page.links = new (fat.bits > 16 ? Uint32Array : Uint16Array)(page.bytes.buffer as ArrayBuffer);
    const index = cluster % (1 << fat.groupShift);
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
  const second = pageOf(fat.tableBlock + ((at + 1) >> 9), METADATA);
  if (!second.bytes) second.bytes = readBlocks(second.block, 1);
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

export function isCluster(cluster: number): boolean {
  return cluster >= FIRST_CLUSTER && cluster <= fat.lastCluster;
}

export function firstBlockOf(cluster: number): number {
  if (cluster < FIRST_CLUSTER || cluster > fat.lastCluster) failAsDamaged();
  return fat.dataBlock + (cluster - FIRST_CLUSTER) * fat.clusterBlocks;
}

export function clustersFor(bytes: number): number {
  return Math.ceil(bytes / BLOCK_SIZE / fat.clusterBlocks);
}

/** The block at `index` of an entry's content, or 0 past its end. Its cluster is then `entry.cursor`. */
export function locate(entry: Entry, index: number): number {
  const fixed = entry.fixedBlocks;
  if (fixed) return index < fixed ? fat.dataBlock - fixed + index : 0;
  const wanted = (index / fat.clusterBlocks) | 0;
  if (!entry.cursor || (entry.cursorIndex as number) > wanted) {
    entry.cursor = entry.first;
    entry.cursorIndex = 0;
  }
  while ((entry.cursorIndex as number) < wanted) {
    const cluster: number = entry.cursor;
    firstBlockOf(cluster);
    let next = link(cluster);
    let steps = 1;
    if (next > fat.endMark - 8) return 0;
    // Most links lead to the next cluster, and a run of those needs no calls.
    const links = fat.pages[METADATA].links;
    if (links && next === cluster + 1) {
      const start = cluster % (1 << fat.groupShift);
      const end = start + wanted - (entry.cursorIndex as number);
      const base = next - start;
      let at = start;
      while (++at < end && links[at] === base + at);
      steps = at - start;
      next = cluster + steps;
    }
    entry.cursor = next;
    (entry.cursorIndex as number) += steps;
  }
  return firstBlockOf(entry.cursor) + (index % fat.clusterBlocks);
}

/**
 * Looks for a free cluster after `previous`, and then in one group. Returns UNKNOWN if it is to be called again,
 * and 0 if none is left.
 */
export function findFree(previous: number): number {
  let cluster = previous + 1;
  let used = 1;
  if (!fat.fullGroups && isCluster(cluster)) used = link(cluster);
  if (!used) return cluster;
  cluster = fat.searchFrom;
  const group = cluster >> fat.groupShift;
  used = cluster > fat.lastCluster ? 0 : link(cluster);
  if (used) {
    const links = fat.pages[METADATA].links;
    const index = links ? links.indexOf(0) : -1;
    cluster = index < 0 ? 0 : (group << fat.groupShift) + index;
  }
  if (isCluster(cluster)) return cluster;
  // Used clusters lie together, so jumps find free ones long before a scan would. An odd step through a power
  // of two meets every group.
  let groups = 1;
  while (groups <= fat.lastCluster >> fat.groupShift) groups *= 2;
  const jumps = ++fat.fullGroups >= NEAR_GROUPS && fat.groupShift;
  fat.searchFrom = ((group + (jumps ? (groups * GOLDEN_SECTION) | 1 : 1)) % groups) << fat.groupShift;
  if (fat.fullGroups < groups + NEAR_GROUPS) return UNKNOWN;
  fat.freeCount = 0;
  fat.summaryChanged = true;
  return 0;
}

/**
 * Notes that `change` more clusters are free.
 * @inline
 */
function countFreed(change: number): void {
  fat.fullGroups = 0;
  fat.summaryChanged = true;
  if (fat.freeCount >= 0) fat.freeCount += change;
}

/** Makes a free cluster the end of the chain that ends at `last`, or with 0 a chain of its own. */
export function attach(last: number, cluster: number): void {
  // The end mark goes first: a stored chain must never lead to a cluster that is still stored as free.
  link(cluster, fat.endMark);
  countFreed(-1);
  fat.searchFrom = cluster + 1;
  fat.suspect++;
  if (last) link(last, cluster);
  fat.suspect--;
}

/**
 * Cuts an entry's chain after `clusters`, of which `last` is the last. `freeOrphans` frees the rest.
 * @rare
 */
export function cutChain(entry: Entry, clusters: number, last: number): void {
  let first = entry.first;
  if (last) first = link(last, fat.endMark);
  else entry.first = 0;
  // Clusters that another name may have are left for a check to sort out.
  if (!fat.halfMoved || !fat.halfMoved.includes(first))
    fat.orphans.push({ first, clusters: entry.clusters - clusters, kept: last });
  entry.clusters = clusters;
  entry.cursor = 0;
}

/**
 * If this fails, the next call goes on where it stopped. A broken chain is freed as far as it goes.
 * @rare
 */
export function freeOrphans(): void {
  while (fat.orphans[0]) {
    const orphan = fat.orphans[0];
    const cluster = orphan.first;
    let next = 0;
    if (orphan.clusters && isCluster(cluster) && cluster !== orphan.kept) next = link(cluster);
    const isBad = next === fat.endMark - 8;
    if (next && !isBad) {
      link(cluster, 0);
      orphan.first = next;
      orphan.clusters--;
      countFreed(1);
      flush(1);
    } else fat.orphans.shift();
  }
}

/** @rare */
export function failAsFull(): never {
  flush(0);
  fail('ENOSPC', 'the volume is full');
}

/** Gives an entry the clusters for `size` bytes: all, or none. A step of a job adds one at most. */
export function reserve(entry: Entry, size: number): void {
  const had = entry.clusters;
  const needed = clustersFor(size);
  if (size > MAX_FILE_SIZE) fail('EFBIG', 'a FAT file must stay under 4 GiB');
  if (needed >= fat.lastCluster) failAsFull();
  let oldLast = 0;
  if (had && had < needed) {
    if (locate(entry, (had - 1) * fat.clusterBlocks)) oldLast = entry.cursor as number;
    // A chain that another driver's power cut left short can end in a free cluster.
    if (!oldLast || !link(oldLast)) failAsDamaged();
  }
  let last = oldLast;
  while (entry.clusters < needed) {
    const cluster = findFree(last);
    if (!cluster) {
      cutChain(entry, had, oldLast);
      freeOrphans();
      failAsFull();
    }
    if (cluster !== UNKNOWN) {
      attach(last, cluster);
      if (!last) entry.first = cluster;
      entry.clusters++;
      last = cluster;
    }
    if (fat.inBackground) break;
    flush(1);
  }
}

export function countFree(): number {
  let free = 0;
  for (let cluster = 0; cluster <= fat.lastCluster; cluster += 1 << fat.groupShift) {
    const first = link(cluster);
    const links = fat.pages[METADATA].links;
    if (links) {
      // Only FAT16 can be counted natively, and FAT32 has a stored count as a rule.
      const real = links.subarray(
        cluster ? 0 : FIRST_CLUSTER,
        Math.min(links.length, fat.lastCluster + 1 - cluster),
      );
      if (fat.bits > 16) for (const each of real) free += +!each;
      else if (!E.sum(real as Uint16Array)) free += real.length;
      else {
        const isFree = new Uint8Array(real.length);
        E.mapInPlace(real as Uint16Array, isFree, [1]);
        free += E.sum(isFree);
      }
    } else if (!first && isCluster(cluster)) free++;
  }
  return free;
}
