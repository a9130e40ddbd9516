// Finds a card's one volume when its partition table is torn or unreadable, and writes a new table.
import { BLOCK_SIZE, type BlockDevice } from '../../block/device.ts';
import { GPT_SIGNATURE } from '../../block/gpt.ts';
import { hasText, identifyBoot } from '../../block/identify.ts';
import { AT_BOOT_SIGNATURE, BOOT_SIGNATURE } from '../../block/mbr.ts';
import type { Partition } from '../../block/partitions.ts';
import { readUint } from '../../io/bytes.ts';
import type { Operation } from '../../io/operation.ts';
import type { VolumeType } from '../../layout/layout.ts';
import { encodeMbr } from '../format/mbr.ts';
import { CheckDisk, type OnOverwrite } from './disk.ts';

/** Small cards start their volume anywhere in the first blocks, and large ones at a power of two. */
const EARLY_BLOCKS = 512;
const LATEST_START = 1 << 17;
/** With less of the card than this, the table may have listed other partitions too. */
const LEAST_SHARE = 0.9;

export interface LostTable {
  partition: Partition;
  rewrite(): Operation;
}

/** A boot sector records where its volume starts, which tells it from one in an image file on the card. */
function volumeAt(boot: Uint8Array, start: number, deviceBlocks: number): Partition | undefined {
  const identity = identifyBoot(boot);
  if (identity?.sectorSize !== BLOCK_SIZE) return undefined;
  const [recordedStart, blockCount] =
    identity.content === 'exfat'
      ? [readUint(boot, 64, 8), readUint(boot, 72, 8)]
      : [readUint(boot, 28, 4), readUint(boot, 19, 2) || readUint(boot, 32, 4)];
  const end = start + blockCount;
  if (recordedStart !== start || end > deviceBlocks || end < LEAST_SHARE * deviceBlocks) return undefined;
  return { number: 1, start, blockCount, table: 'mbr', ...identity };
}

export function* findLostTable(
  device: BlockDevice,
  onOverwrite?: OnOverwrite,
): Operation<LostTable | undefined> {
  const { blockCount } = device;
  if (blockCount < EARLY_BLOCKS) return undefined;
  const card = new CheckDisk(device, { start: 0, blockCount }, onOverwrite);
  const head = new Uint8Array(EARLY_BLOCKS * BLOCK_SIZE);
  yield* card.load(0, head);
  const isSigned = readUint(head, AT_BOOT_SIGNATURE, 2) === BOOT_SIGNATURE;
  if (isSigned || hasText(head, BLOCK_SIZE, GPT_SIGNATURE)) return undefined;
  for (
    let start = 1;
    start <= LATEST_START && start < blockCount;
    start += start < EARLY_BLOCKS ? 1 : start
  ) {
    const boot = head.subarray((start % EARLY_BLOCKS) * BLOCK_SIZE).subarray(0, BLOCK_SIZE);
    if (start >= EARLY_BLOCKS) yield* card.load(start, boot);
    const partition = volumeAt(boot, start, blockCount);
    if (!partition) continue;
    const table = encodeMbr({ ...partition, type: partition.content as VolumeType }, 0);
    return { partition, rewrite: () => card.store(0, table) };
  }
  return undefined;
}
