// A FAT boot sector has no checksum. With a wrong size in it every file looks damaged, and a repair would ruin them.
import { readBpb } from '../../../block/bpb.ts';
import { BLOCK_SIZE } from '../../../block/device.ts';
import type { Disk } from '../../../block/disk.ts';
import { AT_BOOT_SIGNATURE, BOOT_SIGNATURE } from '../../../block/mbr.ts';
import { type Geometry, parseGeometry } from '../../../fat/geometry.ts';
import { readUint } from '../../../io/bytes.ts';
import { hasCode } from '../../../io/errors.ts';
import type { Operation } from '../../../io/operation.ts';
import { SLOTS_PER_BLOCK } from '../../../layout/entry.ts';
import { FIRST_CLUSTER } from '../../../layout/table.ts';
import { STAGE, type Survey } from '../survey.ts';

export const BACKUP_BLOCK = 6;
/** The fields that say where everything lies. */
const SIZES = [11, 52] as const;
const AT_FLAGS = 65;
export const AT_MEDIA = 21;
/** Enough of a FAT's start to know it again. */
const FAT_START_BYTES = 16;
/** Under wrong sizes, hardly a chain fits its file. */
const SOUND_PER_HARMED = 3;

export interface Backup {
  /** What to store as the boot sector. */
  bytes: Uint8Array;
  geometry: Geometry;
  isMoreUsual: boolean;
}

export function* readBlock(disk: Disk, block: number): Operation<Buffer> {
  const bytes = Buffer.alloc(BLOCK_SIZE);
  if (block < disk.blockCount) yield* disk.load(block, bytes);
  return bytes;
}

export function isSigned(boot: Uint8Array): boolean {
  return readUint(boot, AT_BOOT_SIGNATURE, 2) === BOOT_SIGNATURE;
}

export function haveSameSizes(boot: Buffer, other: Buffer): boolean {
  return boot.compare(other, ...SIZES, ...SIZES) === 0;
}

/** One for each field that differs from what formatters write, and the share of the partition that goes unused. */
function oddities(boot: Uint8Array, blockCount: number): number {
  const isUsual = [
    readUint(boot, 17, 4) === 0,
    readBpb(boot).infoSector === 1,
    readBpb(boot).backupBootSector === BACKUP_BLOCK,
  ];
  return isUsual.filter((usual) => !usual).length + Math.max(0, 1 - readUint(boot, 32, 4) / blockCount);
}

/** FAT32's backup boot sector, if it is usable and the main one gives other sizes or is torn. */
export function* readRivalBackup(disk: Disk): Operation<Backup | undefined> {
  const main = yield* readBlock(disk, 0);
  const bytes = yield* readBlock(disk, BACKUP_BLOCK);
  const isBackup = isSigned(bytes) && readBpb(bytes).backupBootSector === BACKUP_BLOCK;
  if (!isBackup || (haveSameSizes(bytes, main) && isSigned(main))) return undefined;
  bytes[AT_FLAGS] |= main[AT_FLAGS] & 1;
  const isMoreUsual = !isSigned(main) || oddities(bytes, disk.blockCount) < oddities(main, disk.blockCount);
  try {
    const geometry = parseGeometry(bytes, disk.blockCount);
    return geometry.bits === 32 ? { bytes, geometry, isMoreUsual } : undefined;
  } catch (error) {
    if (hasCode(error, 'EMEDIUMTYPE')) return undefined;
    throw error;
  }
}

/** A block of all ones would pass for the start of a FAT, if any media byte were taken. */
function* startsTable(disk: Disk, block: number, media: number): Operation<boolean> {
  const [first, second] = yield* readBlock(disk, block);
  return (first === media || (first >= 0xf0 && first < 0xff)) && second === 0xff;
}

/** Whether a copy of the FAT that starts at `model` starts anywhere else than where the sizes say. */
function* hasStrayCopy(disk: Disk, geometry: Geometry, model: number): Operation<boolean> {
  const { fatStart, fatBlocks, mirrors, dataStart } = geometry;
  const start = (yield* readBlock(disk, model)).subarray(0, FAT_START_BYTES);
  for (let block = 1; block < dataStart + fatBlocks; block++) {
    const copy = (block - fatStart) / fatBlocks;
    if (Number.isInteger(copy) && copy >= 0 && copy <= mirrors) continue;
    if (start.equals((yield* readBlock(disk, block)).subarray(0, FAT_START_BYTES))) return true;
  }
  return false;
}

/** Says why the sizes cannot be trusted, if they cannot. An odd layout whose files all check out is trusted. */
export function* doubtSizes(
  disk: Disk,
  geometry: Geometry,
  survey: Survey,
  bootBlock: number,
): Operation<string | undefined> {
  const { bits, fatStart, fatBlocks, mirrors, dataStart, clusterBlocks, rootCluster } = geometry;
  const clusters = Math.floor((geometry.declaredBlocks - dataStart) / clusterBlocks);
  const neededBlocks = Math.ceil(((clusters + FIRST_CLUSTER) * bits) / 8 / BLOCK_SIZE);
  if (neededBlocks > fatBlocks) return 'the FAT is too small for the clusters';
  const boot = yield* readBlock(disk, bootBlock);
  const rootSlots = readBpb(boot).rootEntries;
  if (bits === 32 && rootSlots) return 'it gives FAT32 a root directory of a fixed size';
  if (rootSlots % SLOTS_PER_BLOCK) return 'the root directory ends in the middle of a block';
  if (bits === 32 && !(rootCluster >= FIRST_CLUSTER && rootCluster < clusters + FIRST_CLUSTER)) {
    return 'the root directory lies outside the volume';
  }

  const harmed = survey.findings.filter(
    ({ stage, kind }) => kind === 'broken-chain' || (stage === STAGE.chains && kind !== 'half-moved'),
  ).length;
  // Both of FAT32's boot sectors would have to be wrong in the same way.
  if (bits === 32 && bootBlock === 0 && haveSameSizes(boot, yield* readBlock(disk, BACKUP_BLOCK)))
    return undefined;
  // A volume with no files has nothing to prove its sizes by.
  if (!harmed && !survey.lostClusters && survey.claimed.size > 1) return undefined;
  // mkfs.fat rounds both the reserved blocks and the FAT up to whole clusters.
  const padded =
    fatStart % clusterBlocks === 0 && fatBlocks === Math.ceil(neededBlocks / clusterBlocks) * clusterBlocks;
  if (harmed && !padded && neededBlocks > 2 && fatBlocks >= 2 * neededBlocks - 1)
    return 'the FAT is far too large for the clusters';
  const started: boolean[] = [];
  for (let copy = 0; copy <= mirrors; copy++) {
    started.push(yield* startsTable(disk, fatStart + copy * fatBlocks, boot[AT_MEDIA]));
  }
  const missing = started.indexOf(false);
  if (missing >= 0) {
    // One torn block explains it, if most files check out by another copy and the missing one is nowhere else.
    const filesFit =
      survey.soundChains - Number(bits === 32) > SOUND_PER_HARMED * harmed ||
      (!harmed && !survey.lostClusters);
    const isTorn =
      filesFit &&
      mirrors > 0 &&
      missing === started.lastIndexOf(false) &&
      !(yield* hasStrayCopy(disk, geometry, fatStart + started.indexOf(true) * fatBlocks));
    if (!isTorn) return `there is no FAT where copy ${missing + 1} should be`;
  }
  // Cluster 2 of FAT32 may hold anything, unless the root starts there.
  const rootComesFirst = bits < 32 || rootCluster === FIRST_CLUSTER;
  if (rootComesFirst && (yield* startsTable(disk, dataStart - geometry.rootBlocks, boot[AT_MEDIA]))) {
    return 'there is a FAT where the root directory should be';
  }
  return undefined;
}
