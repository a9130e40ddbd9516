import { readUint } from '../io/bytes.ts';
import { type SdError, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { BLOCK_SIZE, type BlockDevice } from './device.ts';
import { GPT_SIGNATURE, PROTECTIVE_TYPE, readGpt } from './gpt.ts';
import {
  hasText,
  type Identity,
  identify,
  identifyBoot,
  type PartitionContent,
  readBlocks,
} from './identify.ts';
import { AT_BOOT_SIGNATURE, BOOT_SIGNATURE, type MbrEntry, parseMbr, type Region } from './mbr.ts';

export type { PartitionContent };

/** A partition, or the whole of a device that has no table. */
export interface Partition {
  /** As Linux numbers them: from 1, and logical partitions from 5. It is 0 where there is no table. */
  number: number;
  /** In 512-byte blocks, as the table declares them. A short image may end sooner. */
  start: number;
  blockCount: number;
  table: 'none' | 'mbr' | 'gpt';
  /** The table's claim, which may be wrong: two hex digits in an MBR, a GUID in a GPT. */
  type?: string;
  /** Only GPT names its partitions. */
  name?: string;
  content: PartitionContent;
  /** The sector size that a FAT or exFAT volume was made for. Only 512 can be mounted. */
  sectorSize?: number;
}

type Slot = Omit<Partition, keyof Identity>;

const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const EFI_TYPES = ['ef', 'c12a7328-f81f-11d2-ba4b-00a0c93ec93b'];
const FIRST_LOGICAL = 5;
const MAX_LOGICAL = 256;
const LARGE_SECTOR = 4096;

const CONTENT_NAMES: Record<PartitionContent, string> = {
  fat12: 'FAT12',
  fat16: 'FAT16',
  fat32: 'FAT32',
  exfat: 'exFAT',
  ntfs: 'NTFS',
  ext4: 'ext4 (or ext2 or ext3)',
  f2fs: 'F2FS',
  'hfs+': 'HFS+',
  apfs: 'APFS',
  bitlocker: 'encrypted with BitLocker',
  luks: 'encrypted with LUKS',
  blank: 'blank',
  unknown: 'in no known format',
};

function isExtended(entry: MbrEntry): boolean {
  return EXTENDED_TYPES.includes(entry.typeByte);
}

function mbrSlot(number: number, { start, blockCount, typeByte }: MbrEntry): Slot {
  return { number, start, blockCount, table: 'mbr', type: typeByte.toString(16).padStart(2, '0') };
}

/** Follows the chain of tables in an extended partition. Each gives one volume and the place of the next. */
function* readLogical(device: BlockDevice, extended: Region): Operation<Slot[]> {
  const end = extended.start + extended.blockCount;
  const limit = Math.min(end, device.blockCount);
  const slots: Slot[] = [];
  const seen = new Set<number>();
  for (let block = extended.start; block < limit && !seen.has(block) && seen.size < MAX_LOGICAL; ) {
    seen.add(block);
    const entries = parseMbr(yield* readBlocks(device, block, 1), extended.blockCount);
    const volume = entries.find((entry) => !isExtended(entry));
    if (volume && block + volume.start < limit) {
      const start = block + volume.start;
      const blockCount = Math.min(volume.blockCount, end - start);
      slots.push(mbrSlot(FIRST_LOGICAL + slots.length, { ...volume, start, blockCount }));
    }
    block = extended.start + (entries.find(isExtended)?.start ?? 0);
  }
  return slots;
}

function* unreadableGpt(device: BlockDevice): Operation<SdError> {
  const block = LARGE_SECTOR / BLOCK_SIZE;
  if (block < device.blockCount && hasText(yield* readBlocks(device, block, 1), 0, GPT_SIGNATURE)) {
    return sdError(
      'EMEDIUMTYPE',
      `the GPT is made for ${LARGE_SECTOR}-byte sectors`,
      'only 512 is supported',
    );
  }
  return sdError(
    'EMEDIUMTYPE',
    'both copies of the GPT are damaged',
    'recover the table on a PC, or format the card',
  );
}

function* readTable(device: BlockDevice, entries: MbrEntry[]): Operation<Slot[]> {
  const protective = entries.find((entry) => entry.typeByte === PROTECTIVE_TYPE);
  if (protective) {
    const found = yield* readGpt(device, protective);
    if (found) return found.map((entry) => ({ ...entry, table: 'gpt' }));
    // A hybrid MBR lists some of the same partitions.
    if (entries.length === 1) throw yield* unreadableGpt(device);
  }
  const primary = entries.filter((entry) => entry !== protective && !isExtended(entry));
  const extended = entries.find(isExtended);
  const logical = extended ? yield* readLogical(device, extended) : [];
  return [...primary.map((entry) => mbrSlot(entry.slot, entry)), ...logical];
}

function* inspect(device: BlockDevice, slot: Slot | Partition): Operation<Partition> {
  return 'content' in slot ? slot : { ...slot, ...(yield* identify(device, slot)) };
}

function* inspectAll(device: BlockDevice, slots: Slot[]): Operation<Partition[]> {
  const partitions: Partition[] = [];
  for (const slot of slots) partitions.push(yield* inspect(device, slot));
  return partitions;
}

/** Where volumes may be. What they hold is read only if finding them took it. */
function* readSlots(device: BlockDevice): Operation<Slot[]> {
  if (device.blockCount < 1) return [];
  const first = yield* readBlocks(device, 0, 1);
  const entries = parseMbr(first, device.blockCount);
  const whole: Slot = { number: 0, start: 0, blockCount: device.blockCount, table: 'none' };
  const identity = identifyBoot(first);
  if (!identity) {
    const isTable = readUint(first, AT_BOOT_SIGNATURE, 2) === BOOT_SIGNATURE;
    return isTable ? yield* readTable(device, entries) : [whole];
  }
  // Partitioning can leave the old boot sector's fields in place, and boot code can pass for a table. A
  // volume in one of the partitions decides it.
  const partitions = yield* inspectAll(device, yield* readTable(device, entries));
  const inUse = partitions.some(({ content }) => content !== 'blank' && content !== 'unknown');
  return inUse ? partitions : [{ ...whole, ...identity }];
}

/** Every partition that starts on the device, in order of number. An extended partition is not itself listed. */
export function* readPartitions(device: BlockDevice): Operation<Partition[]> {
  return yield* inspectAll(device, yield* readSlots(device));
}

function describe({ number, content, sectorSize = BLOCK_SIZE }: Partition): string {
  const sectors =
    sectorSize === BLOCK_SIZE ? '' : ` with ${sectorSize}-byte sectors, and only 512 is supported`;
  return `${number ? `partition ${number}` : 'the card'} is ${CONTENT_NAMES[content]}${sectors}`;
}

function noVolume(device: BlockDevice, refused: Partition[]): SdError {
  const empty =
    device.blockCount < 1 ? 'the card or image is empty' : 'the partition table lists nothing on this card';
  const found = refused.slice(0, 8).map(describe).join(', ') || empty;
  const advice = refused.every(({ content }) => content === 'blank')
    ? 'format it'
    : 'copy what you need on a PC, then format it';
  return sdError('EMEDIUMTYPE', `no usable FAT or exFAT volume: ${found}`, advice);
}

function noSuchPartition(number: number, slots: Slot[]): SdError {
  const numbers = slots.map((slot) => slot.number).join(', ') || 'none';
  const advice =
    slots[0]?.table === 'none' ? 'the card has no table, so leave the option out' : `the card has ${numbers}`;
  return sdError('EMEDIUMTYPE', `there is no partition ${number}`, advice);
}

/** The FAT or exFAT partition of that number; by default the first, with an EFI one as the last resort. */
export function* choosePartition(device: BlockDevice, number?: number): Operation<Partition> {
  const slots = yield* readSlots(device);
  const wanted = slots.filter((slot) => number === undefined || slot.number === number);
  if (number !== undefined && wanted.length === 0) throw noSuchPartition(number, slots);
  const rank = (slot: Slot): number => Number(EFI_TYPES.includes(slot.type ?? ''));
  const refused: Partition[] = [];
  for (const slot of wanted.sort((a, b) => rank(a) - rank(b))) {
    const partition = yield* inspect(device, slot);
    if (partition.sectorSize === BLOCK_SIZE) return partition;
    refused.push(partition);
  }
  throw noVolume(device, refused);
}
