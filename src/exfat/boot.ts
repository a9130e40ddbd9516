// The boot region: a boot sector, ten more blocks and a block of checksums. A backup follows it.
import type { BlockCache } from '../block/cache.ts';
import { BLOCK_SIZE } from '../block/device.ts';
import { hasText } from '../block/identify.ts';
import { AT_BOOT_SIGNATURE, BOOT_SIGNATURE } from '../block/mbr.ts';
import { readUint } from '../io/bytes.ts';
import { endsEarly, hasCode, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { FIRST_CLUSTER } from '../layout/table.ts';
import { checksum32 } from './checksums.ts';

export const REGION_BLOCKS = 12;
export const MAIN_REGION = 0;
export const BACKUP_REGION = REGION_BLOCKS;
export const AT_REGION_CHECKSUM = (REGION_BLOCKS - 1) * BLOCK_SIZE;

const AT_NAME = 3;
export const AT_VOLUME_LENGTH = 72;
const AT_FAT_START = 80;
const AT_FAT_LENGTH = 84;
const AT_HEAP_START = 88;
export const AT_CLUSTER_COUNT = 92;
const AT_ROOT_CLUSTER = 96;
const AT_MAJOR_REVISION = 105;
export const AT_VOLUME_FLAGS = 106;
const AT_SECTOR_SHIFT = 108;
const AT_CLUSTER_SHIFT = 109;
const AT_FAT_COUNT = 110;
export const AT_PERCENT_IN_USE = 112;

const SECOND_FAT_ACTIVE = 0x01;
export const VOLUME_DIRTY = 0x02;
/** A driver must clear this flag before it changes anything. */
export const CLEAR_TO_ZERO = 0x08;
export const PERCENT_UNKNOWN = 0xff;

export const LINKS_PER_BLOCK = BLOCK_SIZE / 4;
const MAX_CLUSTERS = 0xfffffff5;
/** Clusters of 32 MiB. */
const MAX_CLUSTER_SHIFT = 16;

export interface Geometry {
  fatCount: number;
  /** 0, or 1 on a TexFAT volume that uses its second FAT and bitmap. */
  activeFat: number;
  /** Where the active FAT starts. */
  fatStart: number;
  dataStart: number;
  clusterBlocks: number;
  rootCluster: number;
  /** The clusters that the boot sector, the FAT and the volume's length all allow. */
  clusterCount: number;
  declaredBlocks: number;
}

export interface BootRegion {
  /** MAIN_REGION or BACKUP_REGION. */
  start: number;
  bytes: Uint8Array;
  /** Undefined if the sizes are impossible. */
  geometry: Geometry | undefined;
  checksumHolds: boolean;
  /** What is wrong with it, if anything. */
  fault: string | undefined;
  /** The device's error, if some of its blocks could not be read. They are zeros in `bytes`. */
  unread?: unknown;
}

export interface UsableRegion extends BootRegion {
  geometry: Geometry;
  /** The main boot sector can be trusted, and so the volume can be marked as in use. */
  mainIsSound?: boolean;
}

/** Leaves out the flags and the percentage in use, so that changing them takes one block write. */
export function bootChecksum(region: Uint8Array): number {
  let sum = checksum32(region.subarray(0, AT_VOLUME_FLAGS));
  sum = checksum32(region.subarray(AT_VOLUME_FLAGS + 2, AT_PERCENT_IN_USE), sum);
  return checksum32(region.subarray(AT_PERCENT_IN_USE + 1, AT_REGION_CHECKSUM), sum);
}

function checksumHolds(region: Uint8Array): boolean {
  const sum = bootChecksum(region);
  for (let at = AT_REGION_CHECKSUM; at < region.length; at += 4) {
    if (readUint(region, at, 4) !== sum) return false;
  }
  return true;
}

function parseGeometry(boot: Uint8Array): Geometry | undefined {
  if (!hasText(boot, AT_NAME, 'EXFAT   ') || 2 ** boot[AT_SECTOR_SHIFT] !== BLOCK_SIZE) return undefined;
  const fatCount = boot[AT_FAT_COUNT];
  const firstFat = readUint(boot, AT_FAT_START, 4);
  const fatBlocks = readUint(boot, AT_FAT_LENGTH, 4);
  const dataStart = readUint(boot, AT_HEAP_START, 4);
  const rootCluster = readUint(boot, AT_ROOT_CLUSTER, 4);
  const declaredBlocks = readUint(boot, AT_VOLUME_LENGTH, 8);
  const clusterBlocks = 2 ** boot[AT_CLUSTER_SHIFT];
  const clusterCount = Math.min(
    readUint(boot, AT_CLUSTER_COUNT, 4),
    fatBlocks * LINKS_PER_BLOCK - FIRST_CLUSTER,
    Math.floor((declaredBlocks - dataStart) / clusterBlocks),
    MAX_CLUSTERS,
  );
  const possible =
    (fatCount === 1 || fatCount === 2) &&
    boot[AT_CLUSTER_SHIFT] <= MAX_CLUSTER_SHIFT &&
    firstFat >= 2 * REGION_BLOCKS &&
    firstFat + fatCount * fatBlocks <= dataStart &&
    rootCluster >= FIRST_CLUSTER &&
    rootCluster < clusterCount + FIRST_CLUSTER;
  if (!possible) return undefined;
  const activeFat = fatCount === 2 ? boot[AT_VOLUME_FLAGS] & SECOND_FAT_ACTIVE : 0;
  const fatStart = firstFat + activeFat * fatBlocks;
  return {
    fatCount,
    activeFat,
    fatStart,
    dataStart,
    clusterBlocks,
    rootCluster,
    clusterCount,
    declaredBlocks,
  };
}

function faultOf(bytes: Uint8Array, geometry: Geometry | undefined, summed: boolean): string | undefined {
  if (!summed) return 'fails its checksum';
  if (!geometry) return 'has impossible sizes';
  if (readUint(bytes, AT_BOOT_SIGNATURE, 2) !== BOOT_SIGNATURE) return 'has no signature';
  if (geometry.clusterCount !== readUint(bytes, AT_CLUSTER_COUNT, 4)) return 'counts more clusters than fit';
  return undefined;
}

function parseBootRegion(bytes: Uint8Array, start: number): BootRegion {
  const geometry = parseGeometry(bytes);
  const summed = checksumHolds(bytes);
  return { start, bytes, geometry, checksumHolds: summed, fault: faultOf(bytes, geometry, summed) };
}

export function* readBootRegion(cache: BlockCache, start: number): Operation<BootRegion> {
  const bytes = new Uint8Array(REGION_BLOCKS * BLOCK_SIZE);
  if (start + REGION_BLOCKS > cache.disk.blockCount) return parseBootRegion(bytes, start);
  let unread: unknown;
  // All at once, and if that fails, block by block.
  for (let index = -1; index < REGION_BLOCKS; index++) {
    const part = index < 0 ? bytes : bytes.subarray(index * BLOCK_SIZE, (index + 1) * BLOCK_SIZE);
    try {
      yield* cache.disk.load(start + Math.max(index, 0), part);
      if (index < 0) break;
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
      part.fill(0);
      if (index >= 0) unread = error;
    }
  }
  const region = parseBootRegion(bytes, start);
  return unread ? { ...region, unread, fault: 'cannot be read' } : region;
}

/** Whether the main boot sector is the same as the backup's, but for the fields that only it keeps up to date. */
function isSameBootSector(main: Uint8Array, backup: Uint8Array): boolean {
  const changes = [AT_VOLUME_FLAGS, AT_VOLUME_FLAGS + 1, AT_PERCENT_IN_USE];
  return main.subarray(0, BLOCK_SIZE).every((byte, at) => byte === backup[at] || changes.includes(at));
}

/** The main region if it is sound, or else the better of the two. */
export function* chooseBootRegion(cache: BlockCache): Operation<UsableRegion> {
  const regions = [yield* readBootRegion(cache, MAIN_REGION)];
  if (regions[0].fault) regions.push(yield* readBootRegion(cache, BACKUP_REGION));
  const usable = regions.filter((region): region is UsableRegion => region.geometry !== undefined);
  const best = usable.find((each) => !each.fault) ?? usable.find((each) => each.checksumHolds) ?? usable[0];
  if (!best) {
    if (regions[0].unread) throw regions[0].unread;
    const what = 'the exFAT boot sector and its backup have impossible sizes';
    throw sdError('EMEDIUMTYPE', what, 'check the card on a PC, or format it');
  }
  const revision = best.bytes[AT_MAJOR_REVISION];
  if (revision !== 1) {
    throw sdError('EMEDIUMTYPE', `the volume is of exFAT revision ${revision}`, 'only 1 is supported');
  }
  const { dataStart, clusterBlocks, rootCluster } = best.geometry;
  if (dataStart + (rootCluster - FIRST_CLUSTER) * clusterBlocks >= cache.disk.blockCount) {
    throw endsEarly('the root directory');
  }
  const [main] = regions;
  const onlyUnread = main.unread !== undefined && isSameBootSector(main.bytes, best.bytes);
  return { ...best, mainIsSound: best.checksumHolds && (best === main || onlyUnread) };
}
