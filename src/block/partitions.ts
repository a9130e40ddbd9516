import { type SdError, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { BLOCK_SIZE, type BlockDevice } from './device.ts';
import type { PartitionContent } from './identify.ts';
import {
  inspect,
  inspectAll,
  type Partition,
  readSlots,
  type Slot,
  tableOutgrowsDevice,
} from './partition-table.ts';

export type { Partition, PartitionContent };

const EFI = 'an EFI system partition';
/** Partitions that a PC or phone does not show, by their type in an MBR or a GPT. */
const HIDDEN_TYPES = new Map([
  ['ef', EFI],
  ['c12a7328-f81f-11d2-ba4b-00a0c93ec93b', EFI],
  ['19a710a2-b3ca-11e4-b026-10604b889dcf', "Android's own partition"],
  ['e3c9e316-0b5c-4db8-817d-f92df00215ae', "Windows' reserved partition"],
  ...['12', '27', 'de', 'de94bba4-06d1-4d40-a16a-bfd50179d6ac'].map(
    (type) => [type, 'a recovery partition'] as const,
  ),
  ...['11', '14', '16', '17', '1b', '1c', '1e'].map((type) => [type, 'a hidden partition'] as const),
]);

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

function isHidden({ type = '' }: Slot): boolean {
  return HIDDEN_TYPES.has(type);
}

function onlyHidden({ number, type = '' }: Partition, refused: Partition[]): SdError {
  const what = `${refused.slice(0, 8).map(describe).join(', ')}, and partition ${number} is ${HIDDEN_TYPES.get(type)}`;
  const advice = `a PC would not show files there, so format the card, or ask for partition ${number} if you mean it`;
  return sdError('EMEDIUMTYPE', `no usable FAT or exFAT volume: ${what}`, advice);
}

/** The FAT or exFAT partition of that number; by default the first. A hidden one has to be the card's only kind. */
export function* choosePartition(device: BlockDevice, number?: number): Operation<Partition> {
  const slots = yield* readSlots(device);
  const wanted = slots.filter((slot) => number === undefined || slot.number === number);
  if (number !== undefined && wanted.length === 0) throw noSuchPartition(number, slots);
  const missing = wanted.find((slot) => slot.start >= device.blockCount);
  const present = wanted.filter((slot) => slot.start < device.blockCount);
  const refused: Partition[] = [];
  for (const slot of present.sort((a, b) => Number(isHidden(a)) - Number(isHidden(b)))) {
    if (missing && isHidden(slot)) break;
    const partition = yield* inspect(device, slot);
    if (partition.sectorSize !== BLOCK_SIZE) refused.push(partition);
    else if (isHidden(partition) && !refused.every(isHidden)) throw onlyHidden(partition, refused);
    else return partition;
  }
  throw missing ? tableOutgrowsDevice(`partition ${missing.number} starts`) : noVolume(device, refused);
}
