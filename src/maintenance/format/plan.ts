// Where a new volume's parts go. The figures are those of the SD Association's file system specification.
import { BLOCK_SIZE } from '../../block/device.ts';
import type { Region } from '../../block/mbr.ts';
import { sdError } from '../../io/errors.ts';
import type { VolumeType } from '../../layout/layout.ts';
import { FIRST_CLUSTER } from '../../layout/table.ts';

/** `start` counts from the device's first block, and the other places from `start`. */
export interface Plan extends Region {
  type: VolumeType;
  fatStart: number;
  /** Of each copy. */
  fatBlocks: number;
  dataStart: number;
  clusterBlocks: number;
  clusterCount: number;
}

export interface PlanOptions {
  type?: VolumeType;
  clusterSize?: number;
  table: 'mbr' | 'none';
}

export const MIB = 2048;
const GIB = 1024 * MIB;
/** 512 slots. */
export const ROOT_BLOCKS = 32;
/** FAT32 and exFAT keep their boot blocks, and the copies of those, in this many. */
const BOOT_AREA_BLOCKS = 32;
/** FAT counts its reserved blocks in 16 bits, so padding beyond this goes before the partition. */
const LARGEST_PADDING = 4 * MIB;

const BY_CAPACITY: [upTo: number, type: VolumeType, clusterBlocks: number, boundary: number][] = [
  [8 * MIB, 'fat12', 16, 16],
  [64 * MIB, 'fat12', 32, 32],
  [256 * MIB, 'fat16', 32, 64],
  [GIB, 'fat16', 32, 128],
  [2 * GIB, 'fat16', 64, 128],
  [32 * GIB, 'fat32', 64, 4 * MIB],
  [128 * GIB, 'exfat', 256, 16 * MIB],
  [512 * GIB, 'exfat', 512, 32 * MIB],
  [2048 * GIB, 'exfat', 1024, 64 * MIB],
];

/** The count of clusters decides the type, and drivers disagree by a few on where each type ends. */
const MARGIN = 16;
/** A volume gives up at most this share of the card to keep its cluster size. */
const MOST_UNUSED = 0.01;
/** FAT allows 64 KiB clusters, but not every device does. */
const SAFE_FAT_CLUSTER_BLOCKS = 64;

const LIMITS = {
  fat12: { bits: 12, fewest: 8, most: 4084 - MARGIN, largestCluster: 128 },
  fat16: { bits: 16, fewest: 4085 + MARGIN, most: 65524 - MARGIN, largestCluster: 128 },
  fat32: { bits: 32, fewest: 65525 + MARGIN, most: 0x0ffffff5 - MARGIN, largestCluster: 128 },
  // With the smallest clusters, exFAT's own tables take 14.
  exfat: { bits: 32, fewest: 16, most: 0xfffffff5, largestCluster: 32 * MIB },
};
export const TYPES = Object.keys(LIMITS) as VolumeType[];

interface Card {
  blockCount: number;
  /** The erase boundary, in blocks. */
  boundary: number;
  partitioned: boolean;
}

function roundUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

/** Pads the start of the card so that the first cluster lies on a boundary. */
function align(card: Card, type: VolumeType, fatBlocks: number, clusterBlocks: number) {
  const unit = Math.max(card.boundary, clusterBlocks);
  const first = card.partitioned ? unit : 0;
  if (type === 'exfat') {
    const fatStart = Math.max(unit / 2, BOOT_AREA_BLOCKS);
    return { start: first, fatStart, dataStart: roundUp(fatStart + fatBlocks, unit) };
  }
  const reserved = type === 'fat32' ? BOOT_AREA_BLOCKS : 1;
  const tables = 2 * fatBlocks + (type === 'fat32' ? 0 : ROOT_BLOCKS);
  const padding = roundUp(reserved + tables, unit) - reserved - tables;
  // Old devices expect FAT12 and FAT16 to reserve exactly one block.
  const inside = type === 'fat32' || !card.partitioned ? padding % LARGEST_PADDING : 0;
  const start = card.partitioned ? first + padding - inside : 0;
  return { start, fatStart: reserved + inside, dataStart: reserved + inside + tables };
}

function layOut(card: Card, type: VolumeType, clusterBlocks: number): Plan | undefined {
  const { bits, fewest, most } = LIMITS[type];
  const links = Math.min(Math.floor(card.blockCount / clusterBlocks), most) + FIRST_CLUSTER;
  const fatBlocks = Math.ceil((links * bits) / (8 * BLOCK_SIZE));
  const { start, fatStart, dataStart } = align(card, type, fatBlocks, clusterBlocks);
  const room = Math.floor((card.blockCount - start - dataStart) / clusterBlocks);
  if (room < fewest || room * (1 - MOST_UNUSED) > most) return undefined;
  const blockCount = room > most ? dataStart + most * clusterBlocks : card.blockCount - start;
  if (type === 'exfat' && blockCount < MIB) return undefined;
  const clusterCount = Math.min(room, most);
  return { type, start, blockCount, fatStart, fatBlocks, dataStart, clusterBlocks, clusterCount };
}

/** A plan for each cluster size that works, from the smallest. */
function possiblePlans(card: Card, type: VolumeType): Plan[] {
  const plans: Plan[] = [];
  for (let clusterBlocks = 1; clusterBlocks <= LIMITS[type].largestCluster; clusterBlocks *= 2) {
    const plan = layOut(card, type, clusterBlocks);
    if (plan) plans.push(plan);
  }
  return plans;
}

export function planVolume(blockCount: number, options: PlanOptions): Plan {
  const size = `${blockCount * BLOCK_SIZE} bytes`;
  const row = BY_CAPACITY.find(([upTo]) => blockCount <= upTo);
  if (!row) throw sdError('EINVAL', `the device has ${size}, and format takes at most 2 TiB`);
  const [, usualType, usualCluster, boundary] = row;
  // FAT counts its blocks in 32 bits, which only a volume with no table before it can overflow.
  const usable = options.table === 'mbr' ? blockCount : Math.min(blockCount, 0xffffffff);
  const card = { blockCount: usable, boundary, partitioned: options.table === 'mbr' };
  const { type = usualType, clusterSize } = options;
  const plans = possiblePlans(card, type);
  if (plans.length === 0) {
    const fitting = TYPES.filter((other) => possiblePlans(card, other).length > 0);
    if (fitting.length === 0) throw sdError('EINVAL', `the device has ${size}, too few for any volume`);
    throw sdError('EINVAL', `type ${type} does not fit a device of ${size}`, `use ${fitting.join(' or ')}`);
  }
  if (clusterSize === undefined) {
    const wanted = type === 'exfat' ? usualCluster : Math.min(usualCluster, SAFE_FAT_CLUSTER_BLOCKS);
    return plans.findLast((plan) => plan.clusterBlocks <= wanted) ?? plans[0];
  }
  const sizes = plans.map((plan) => plan.clusterBlocks * BLOCK_SIZE);
  if (sizes.includes(clusterSize)) return plans[sizes.indexOf(clusterSize)];
  throw sdError(
    'EINVAL',
    `clusterSize ${clusterSize} does not suit ${type} on a device of ${size}`,
    `use one of ${sizes.join(', ')}, or another type`,
  );
}
