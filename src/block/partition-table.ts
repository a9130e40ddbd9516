// Reads an MBR or a GPT, to learn where a device's volumes may be.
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
  identifyByBackup,
  type PartitionContent,
  readBlocks,
  tryBlocks,
} from './identify.ts';
import { AT_BOOT_SIGNATURE, BOOT_SIGNATURE, type MbrEntry, parseMbr, type Region } from './mbr.ts';

/** A partition, or the whole of a device that has no table. */
export interface Partition {
  /** As Linux numbers them: from 1, and logical partitions from 5. It is 0 where there is no table. */
  number: number;
  /** In 512-byte blocks, as the table declares them. A short image may end sooner. */
  start: number;
  blockCount: number;
  table: 'none' | 'mbr' | 'gpt';
  /** What the table declares, which may be wrong: two hex digits in an MBR, a GUID in a GPT. */
  type?: string;
  /** Only GPT names its partitions. */
  name?: string;
  content: PartitionContent;
  /** The sector size that a FAT or exFAT volume was made for. Only 512 can be mounted. */
  sectorSize?: number;
}

/** A partition whose content has not been looked at. */
export type Slot = Omit<Partition, keyof Identity>;

const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const USUAL_GPT_BLOCKS = 34;
const FIRST_LOGICAL = 5;
const MAX_LOGICAL = 256;
const LARGE_SECTOR = 4096;
/** Where the SD Association's layout, PCs and old formatters start the first partition. */
const USUAL_STARTS = [8192, 32768, 65536, 131072, 2048, 63];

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
    if (volume && block + volume.start < end) {
      const start = block + volume.start;
      const blockCount = Math.min(volume.blockCount, end - start);
      slots.push(mbrSlot(FIRST_LOGICAL + slots.length, { ...volume, start, blockCount }));
    }
    block = extended.start + (entries.find(isExtended)?.start ?? 0);
  }
  return slots;
}

export function tableOutgrowsDevice(what: string): SdError {
  return sdError(
    'EMEDIUMTYPE',
    `the card or image ends before ${what}`,
    'it is cut short, so copy the whole card again',
  );
}

function* unreadableGpt(device: BlockDevice): Operation<SdError> {
  if (device.blockCount < USUAL_GPT_BLOCKS) return tableOutgrowsDevice('its partition table does');
  // If the blocks are unreadable rather than damaged, this fails with the device's error.
  yield* readBlocks(device, 1, USUAL_GPT_BLOCKS - 1);
  const block = LARGE_SECTOR / BLOCK_SIZE;
  if (hasText(yield* readBlocks(device, block, 1), 0, GPT_SIGNATURE)) {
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
  // An extended partition past the device's end stands in for the volumes in it.
  if (extended && extended.start >= device.blockCount) primary.push(extended);
  return [...primary.map((entry) => mbrSlot(entry.slot, entry)), ...logical];
}

export function* inspect(device: BlockDevice, slot: Slot | Partition): Operation<Partition> {
  return 'content' in slot ? slot : { ...slot, ...(yield* identify(device, slot)) };
}

export function* inspectAll(device: BlockDevice, slots: Slot[]): Operation<Partition[]> {
  const partitions: Partition[] = [];
  for (const slot of slots) if (slot.start < device.blockCount) partitions.push(yield* inspect(device, slot));
  return partitions;
}

/** Without a first block, a GPT still stands, and a volume may be where most cards have it. */
function* guessSlots(device: BlockDevice, whole: Slot): Operation<Slot[] | undefined> {
  const identity = yield* identifyByBackup(device, 0);
  if (identity) return [{ ...whole, ...identity }];
  const entries = yield* readGpt(device, whole);
  if (entries) return entries.map((entry) => ({ ...entry, table: 'gpt' }));
  for (const start of USUAL_STARTS) {
    const boot = yield* tryBlocks(device, start);
    if (boot && identifyBoot(boot))
      return [{ number: 1, start, blockCount: whole.blockCount - start, table: 'mbr' }];
  }
  return undefined;
}

/** Whether the partition was found with no table to go by, and so may be the remains of an earlier one. */
export function isGuessed({ table, type }: Slot): boolean {
  return table === 'mbr' && type === undefined;
}

/** Where volumes may be, even past the device's end. What they hold is read only if finding them took it. */
export function* readSlots(device: BlockDevice): Operation<Slot[]> {
  if (device.blockCount < 1) return [];
  const whole: Slot = { number: 0, start: 0, blockCount: device.blockCount, table: 'none' };
  let first = yield* tryBlocks(device, 0);
  const guessed = first ? undefined : yield* guessSlots(device, whole);
  if (guessed) return guessed;
  first ??= yield* readBlocks(device, 0, 1);
  const identity = identifyBoot(first);
  if (!identity) {
    const isTable = readUint(first, AT_BOOT_SIGNATURE, 2) === BOOT_SIGNATURE;
    return isTable ? yield* readTable(device, parseMbr(first)) : [whole];
  }
  // Partitioning can leave the old boot sector's fields in place, and boot code can pass for a table. A
  // volume in one of the partitions decides it.
  const partitions = yield* inspectAll(device, yield* readTable(device, parseMbr(first, device.blockCount)));
  const inUse = partitions.some(({ content }) => content !== 'blank' && content !== 'unknown');
  return inUse ? partitions : [{ ...whole, ...identity }];
}
