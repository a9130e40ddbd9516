import { readBlocks } from '../card/blocks.ts';
import { BLOCK_SIZE, DATA, DIRECTORY, FIRST_CLUSTER, SLOTS_PER_BLOCK } from '../constants.ts';
import { fail } from '../errors.ts';
import { E } from '../globals.ts';
import { card, fat } from '../state.ts';
import { FREE_COUNT_WORD, LAST_ALLOCATED_WORD } from './commit.ts';
import { blankEntry } from './record.ts';
import { isCluster, link } from './table.ts';

const AT_PARTITIONS = 446;
const AT_SIGNATURE = 510;
const BOOT_SIGNATURE = 0xaa55;
const MIN_FAT16_CLUSTERS = 4085;
const INFO_LEAD_SIGNATURE = 0x41615252;
const INFO_SIGNATURE = 0x61417272;
const INFO_SIGNATURE_WORD = 121;

/** @rare */
function readUint(bytes: Uint8Array, at: number, length: number): number {
  let value = 0;
  while (length--) value = value * 256 + bytes[at + length];
  return value;
}

/** Reads the boot sector of a volume that has `blockCount` blocks to live in. */
function readGeometry(boot: Uint8Array, start: number, blockCount: number): void {
  const clusterBlocks = boot[13];
  const reserved = readUint(boot, 14, 2);
  const tables = boot[16];
  // Linux goes by this field alone, and so makes and mounts FAT32 volumes with too few clusters.
  const fat32 = !readUint(boot, 22, 2);
  const tableBlocks = fat32 ? readUint(boot, 36, 4) : readUint(boot, 22, 2);
  const rootBlocks = Math.ceil(readUint(boot, 17, 2) / SLOTS_PER_BLOCK);
  const declaredBlocks = readUint(boot, 19, 2) || readUint(boot, 32, 4);
  const dataStart = reserved + tables * tableBlocks + rootBlocks;
  const bits = fat32 ? 32 : declaredBlocks - dataStart < MIN_FAT16_CLUSTERS * clusterBlocks ? 12 : 16;
  const endMark = fat32 ? 0x0fffffff : (1 << bits) - 1;
  // The clusters that the boot sector, the partition and the table all have room for.
  const clusterCount = Math.floor(
    Math.min(
      (Math.min(declaredBlocks, blockCount) - dataStart) / clusterBlocks,
      Math.min((tableBlocks * BLOCK_SIZE * 8) / bits, endMark - 8) - FIRST_CLUSTER,
    ),
  );
  const unmirrored = fat32 && boot[40] & 0x80;
  const activeTable = unmirrored ? boot[40] & 0x0f : 0;
  const sized =
    readUint(boot, 11, 2) === BLOCK_SIZE && clusterBlocks && !(clusterBlocks & (clusterBlocks - 1));
  if (!(sized && activeTable < tables && (fat32 || rootBlocks) && clusterCount > 0)) {
    fail('EMEDIUMTYPE', 'bad FAT boot sector');
  }
  fat.bootBlock = start;
  fat.flagsOffset = fat32 ? 65 : (boot[38] | 1) === 0x29 ? 37 : 0;
  fat.tableBlock = start + reserved + activeTable * tableBlocks;
  fat.tableBlocks = tableBlocks;
  fat.mirrors = unmirrored ? 0 : tables - 1;
  fat.bits = bits;
  fat.endMark = endMark;
  fat.groupShift = fat32 ? 7 : bits > 12 ? 8 : 0;
  fat.dataBlock = start + dataStart;
  fat.clusterBlocks = clusterBlocks;
  fat.lastCluster = clusterCount + 1;
  fat.root = blankEntry(DIRECTORY);
  fat.root.id = 1;
  if (fat32) fat.root.first = readUint(boot, 44, 4);
  else fat.root.fixedBlocks = rootBlocks;
  const infoBlock = fat32 ? readUint(boot, 48, 2) : 0;
  if (infoBlock && infoBlock < reserved) fat.infoBlock = start + infoBlock;
  if (start + declaredBlocks > card.blockCount) fat.readOnlyBecause = 'card is shorter than its volume';
}

/** Opens the first primary partition that holds FAT, or else the whole card if it does. Writes nothing. */
export function mount(): void {
  const mbr = readBlocks(0, 1);
  let problem = 'no FAT volume';
  let boot = mbr;
  // The whole card comes last, as partitioning can leave the fields of its old boot sector in place.
  for (let at = AT_PARTITIONS; ; at += 16) {
    const whole = at === AT_SIGNATURE;
    const start = whole ? 0 : readUint(mbr, at + 8, 4);
    const blockCount = Math.min(whole ? Infinity : readUint(mbr, at + 12, 4), card.blockCount - start);
    // A boot sector may have message text here, or an entry for itself.
    const listed =
      start && blockCount > 0 && !(mbr[at] & 0x7f) && readUint(mbr, AT_SIGNATURE, 2) === BOOT_SIGNATURE;
    if (!whole && !listed) continue;
    boot = whole ? mbr : readBlocks(start, 1);
    // This goes by the sizes alone: real volumes lack the jump, the type text or the closing signature.
    const sectorSize = readUint(boot, 11, 2);
    if (sectorSize & 0x1e00 && !(sectorSize & (sectorSize - 1)) && readUint(boot, 14, 2) && boot[16]) {
      readGeometry(boot, start, blockCount);
      break;
    }
    if (E.toString(boot.subarray(3, 8)) === 'EXFAT') problem = 'exFAT, not FAT';
    if (whole) fail('EMEDIUMTYPE', 'the card has ' + problem);
  }

  // The first change needs this block again.
  fat.pages[DATA] = { block: fat.bootBlock, bytes: boot };
  // Linux marks a volume in its boot sector, as we do. Windows and macOS clear the top bit of link 1.
  const marked = fat.flagsOffset && boot[fat.flagsOffset] & 1;
  fat.suspect = +(marked || (fat.bits > 12 && link(1) < fat.endMark / 2));
  if (fat.infoBlock) {
    const info = new Uint32Array(readBlocks(fat.infoBlock, 1).buffer);
    if (info[0] === INFO_LEAD_SIGNATURE && info[INFO_SIGNATURE_WORD] === INFO_SIGNATURE) {
      if (info[FREE_COUNT_WORD] < fat.lastCluster) fat.freeCount = info[FREE_COUNT_WORD];
      if (isCluster(info[LAST_ALLOCATED_WORD])) fat.searchFrom = info[LAST_ALLOCATED_WORD] + 1;
    } else fat.infoBlock = 0;
  }
}
