import { readBpb } from '../block/bpb.ts';
import { BLOCK_SIZE } from '../block/device.ts';
import { endsEarly, sdError } from '../io/errors.ts';
import { SLOTS_PER_BLOCK } from '../layout/entry.ts';
import { FIRST_CLUSTER } from '../layout/table.ts';

const MIN_FAT16_CLUSTERS = 4085;
/** One of these follows the flags byte, in a boot sector that has one. */
const EXTENDED_SIGNATURES = [0x28, 0x29];

/** Where a FAT volume keeps what, in blocks from its start. */
export interface Geometry {
  /** Bits for each link: 12, 16 or 32. */
  bits: number;
  endMark: number;
  /** The FAT in use, and how many copies follow it. */
  fatStart: number;
  fatBlocks: number;
  mirrors: number;
  /** FAT12 and FAT16 have a root directory of a fixed size, just before the data. */
  rootBlocks: number;
  rootCluster: number;
  dataStart: number;
  clusterBlocks: number;
  /** The clusters that the boot sector, the FAT and the partition all have room for. */
  clusterCount: number;
  declaredBlocks: number;
  /** Where FSInfo should be, or 0. */
  infoBlock: number;
  /** The boot sector's byte whose lowest bit says "in use"; 0 if it is too old to have one. */
  flagsOffset: number;
}

/** Reads the boot sector of a volume that has `blockCount` blocks to live in. */
export function parseGeometry(boot: Uint8Array, blockCount: number): Geometry {
  const bpb = readBpb(boot);
  const { isFat32: fat32, reservedSectors: reserved, fatCount: fats } = bpb;
  const { clusterSectors: clusterBlocks, fatSectors: fatBlocks, totalSectors: declaredBlocks } = bpb;
  const rootBlocks = Math.ceil(bpb.rootEntries / SLOTS_PER_BLOCK);
  const dataStart = reserved + fats * fatBlocks + rootBlocks;
  const bits = fat32 ? 32 : declaredBlocks - dataStart < MIN_FAT16_CLUSTERS * clusterBlocks ? 12 : 16;
  const endMark = fat32 ? 0x0fffffff : (1 << bits) - 1;
  const clusterCount = Math.floor(
    Math.min(
      (Math.min(declaredBlocks, blockCount) - dataStart) / clusterBlocks,
      Math.min((fatBlocks * BLOCK_SIZE * 8) / bits, endMark - 8) - FIRST_CLUSTER,
    ),
  );
  const unmirrored = fat32 && !bpb.isMirrored;
  const activeFat = unmirrored ? bpb.activeFat : 0;
  const sized = bpb.sectorSize === BLOCK_SIZE && clusterBlocks && !(clusterBlocks & (clusterBlocks - 1));
  if (sized && declaredBlocks >= dataStart + clusterBlocks && blockCount < dataStart + clusterBlocks) {
    throw endsEarly('the first cluster');
  }
  if (!(sized && reserved && activeFat < fats && (fat32 || rootBlocks) && clusterCount > 0)) {
    throw sdError(
      'EMEDIUMTYPE',
      'the FAT boot sector has impossible sizes',
      'check it on a PC, or format it',
    );
  }
  const infoBlock = fat32 ? bpb.infoSector : 0;
  const flagsOffset = fat32 ? 65 : 37;
  return {
    bits,
    endMark,
    fatStart: reserved + activeFat * fatBlocks,
    fatBlocks,
    mirrors: unmirrored ? 0 : fats - 1,
    rootBlocks: fat32 ? 0 : rootBlocks,
    rootCluster: fat32 ? bpb.rootCluster : 0,
    dataStart,
    clusterBlocks,
    clusterCount,
    declaredBlocks,
    infoBlock: infoBlock < reserved ? infoBlock : 0,
    flagsOffset: fat32 || EXTENDED_SIGNATURES.includes(boot[flagsOffset + 1]) ? flagsOffset : 0,
  };
}
