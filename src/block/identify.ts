import { readUint } from '../io/bytes.ts';
import { unlessUnreadable, withCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { readBpb } from './bpb.ts';
import { BLOCK_SIZE, type BlockDevice } from './device.ts';
import { AT_BOOT_SIGNATURE, BOOT_SIGNATURE, type Region } from './mbr.ts';

/** What a partition holds, judged by its first blocks. 'ext4' stands for ext2 and ext3 too. */
export type PartitionContent =
  | 'fat12'
  | 'fat16'
  | 'fat32'
  | 'exfat'
  | 'ntfs'
  | 'ext4'
  | 'f2fs'
  | 'hfs+'
  | 'apfs'
  | 'bitlocker'
  | 'luks'
  | 'blank'
  | 'unknown';

export interface Identity {
  content: PartitionContent;
  /** The sector size that a FAT or exFAT volume was made for. Only 512 can be mounted. */
  sectorSize?: number;
}

const SIGNATURES: [PartitionContent, offset: number, magic: string][] = [
  ['ntfs', 3, 'NTFS    '],
  ['bitlocker', 3, '-FVE-FS-'],
  ['luks', 0, 'LUKS\xba\xbe'],
  ['apfs', 32, 'NXSB'],
  ['ext4', 1080, '\x53\xef'],
  ['f2fs', 1024, '\x10\x20\xf5\xf2'],
  ['hfs+', 1024, 'H+\0\x04'],
  ['hfs+', 1024, 'HX\0\x05'],
];
/** Enough to hold every signature above. */
const HEAD_BLOCKS = 3;
const SECTOR_SIZES = [512, 1024, 2048, 4096];
const MOST_FAT12_CLUSTERS = 4084;
/** Where FAT32 and exFAT keep a copy of their boot sector. */
export const FAT32_BACKUP_BOOT = 6;
const EXFAT_BACKUP_BOOT = 12;

export function* readBlocks(device: BlockDevice, block: number, count: number): Operation<Uint8Array> {
  const bytes = new Uint8Array(count * BLOCK_SIZE);
  try {
    yield device.read(block, bytes);
  } catch (error) {
    throw withCode(error);
  }
  return bytes;
}

/** As `readBlocks`, but undefined for blocks that are unreadable or past the device's end. */
export function* tryBlocks(device: BlockDevice, block: number, count = 1): Operation<Uint8Array | undefined> {
  if (block + count > device.blockCount) return undefined;
  return yield* unlessUnreadable(() => readBlocks(device, block, count));
}

export function hasText(bytes: Uint8Array, offset: number, text: string): boolean {
  return String.fromCharCode(...bytes.subarray(offset, offset + text.length)) === text;
}

function bySignature(head: Uint8Array): Identity | undefined {
  const match = SIGNATURES.find(([, offset, magic]) => hasText(head, offset, magic));
  return match && { content: match[0] };
}

/** Goes by the sizes alone: real volumes lack the jump, the type text or the closing 55 AA. */
function fatIdentity(boot: Uint8Array): Identity | undefined {
  const bpb = readBpb(boot);
  const { sectorSize, reservedSectors, fatCount } = bpb;
  if (!SECTOR_SIZES.includes(sectorSize) || !reservedSectors || !fatCount) return undefined;
  if (bpb.isFat32) return { content: 'fat32', sectorSize };
  const rootSectors = Math.ceil((bpb.rootEntries * 32) / sectorSize);
  const overhead = reservedSectors + fatCount * bpb.fatSectors + rootSectors;
  const clusters = Math.floor((bpb.totalSectors - overhead) / bpb.clusterSectors);
  return { content: clusters > MOST_FAT12_CLUSTERS ? 'fat16' : 'fat12', sectorSize };
}

function isExfatBoot(boot: Uint8Array): boolean {
  return hasText(boot, 3, 'EXFAT');
}

/** What a boot sector alone gives away. */
export function identifyBoot(boot: Uint8Array): Identity | undefined {
  if (isExfatBoot(boot)) return { content: 'exfat', sectorSize: 2 ** boot[108] };
  return bySignature(boot) ?? fatIdentity(boot);
}

export function isFat32Backup(boot: Uint8Array): boolean {
  const signed = readUint(boot, AT_BOOT_SIGNATURE, 2) === BOOT_SIGNATURE;
  return (
    signed && identifyBoot(boot)?.content === 'fat32' && readBpb(boot).backupBootSector === FAT32_BACKUP_BOOT
  );
}

/** A backup boot sector can outlive its volume, so it counts only if another block of the volume agrees with it. */
export function* identifyByBackup(device: BlockDevice, start: number): Operation<Identity | undefined> {
  const fat32 = yield* tryBlocks(device, start + FAT32_BACKUP_BOOT);
  if (fat32 && isFat32Backup(fat32)) {
    const table = yield* tryBlocks(device, start + readBpb(fat32).reservedSectors);
    if (table && table[0] >= 0xf0 && readUint(table, 1, 2) === 0xffff) return identifyBoot(fat32);
  }
  const exfat = yield* tryBlocks(device, start + EXFAT_BACKUP_BOOT);
  if (!exfat || !isExfatBoot(exfat)) return undefined;
  // Each of the two boot regions ends in a block of checksums.
  const sums = yield* tryBlocks(device, start + EXFAT_BACKUP_BOOT - 1);
  const backupSums = yield* tryBlocks(device, start + 2 * EXFAT_BACKUP_BOOT - 1);
  return sums && backupSums && Buffer.compare(sums, backupSums) === 0 ? identifyBoot(exfat) : undefined;
}

/** Reads one block of a sound FAT or exFAT volume, and a few of anything else. */
export function* identify(device: BlockDevice, { start, blockCount }: Region): Operation<Identity> {
  const boot = yield* tryBlocks(device, start);
  const known = boot && identifyBoot(boot);
  if (known) return known;
  const count = Math.min(HEAD_BLOCKS, blockCount, device.blockCount - start);
  const head = boot && (yield* tryBlocks(device, start, count));
  const found = (head && bySignature(head)) ?? (yield* identifyByBackup(device, start));
  if (found) return found;
  // With nothing else to go by, the device's own error is the one to report.
  const bytes = head ?? (yield* readBlocks(device, start, count));
  // An erased card reads as all zeros or all ones, as its maker chose.
  const erased = (bytes[0] === 0 || bytes[0] === 0xff) && bytes.every((byte) => byte === bytes[0]);
  return identifyBoot(bytes) ?? { content: erased ? 'blank' : 'unknown' };
}
