// Finds the volume to check, also where its boot sector or the partition table is too damaged for a mount.
import { readBpb } from '../../block/bpb.ts';
import { BLOCK_SIZE, type BlockDevice } from '../../block/device.ts';
import { GPT_SIGNATURE } from '../../block/gpt.ts';
import { hasText, identifyBoot, identifyByBackup } from '../../block/identify.ts';
import { AT_BOOT_SIGNATURE, BOOT_SIGNATURE } from '../../block/mbr.ts';
import { choosePartition, type Partition, readPartitions } from '../../block/partitions.ts';
import { readUint } from '../../io/bytes.ts';
import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import type { VolumeType } from '../../layout/layout.ts';
import { encodeMbr } from '../format/mbr.ts';
import { CheckDisk, type OnOverwrite } from './disk.ts';

/** Small cards start their volume anywhere in the first blocks, and large ones at a power of two. */
const EARLY_BLOCKS = 512;
const LATEST_START = 1 << 17;
/** With less of the card than this, the table may have listed other partitions too. */
const LEAST_SHARE = 0.9;

export interface FoundVolume {
  partition: Partition;
  /** Present if the partition table is damaged. */
  rewriteTable?: () => Operation;
}

/** A boot sector records where its volume starts, which tells it from one in an image file on the card. */
function volumeAt(boot: Uint8Array, start: number, deviceBlocks: number): Partition | undefined {
  const identity = identifyBoot(boot);
  if (identity?.sectorSize !== BLOCK_SIZE) return undefined;
  const { hiddenSectors, totalSectors } = readBpb(boot);
  const [recordedStart, blockCount] =
    identity.content === 'exfat'
      ? [readUint(boot, 64, 8), readUint(boot, 72, 8)]
      : [hiddenSectors, totalSectors];
  const end = start + blockCount;
  if (recordedStart !== start || end > deviceBlocks || end < LEAST_SHARE * deviceBlocks) return undefined;
  return { number: 1, start, blockCount, table: 'mbr', ...identity };
}

function* findWithoutTable(
  device: BlockDevice,
  onOverwrite?: OnOverwrite,
): Operation<FoundVolume | undefined> {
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
    return { partition, rewriteTable: () => card.store(0, table) };
  }
  return undefined;
}

/** A boot sector can be damaged so that it gives another size of sector, which is no reason to give up. */
function* findByBackup(device: BlockDevice, number?: number): Operation<FoundVolume | undefined> {
  for (const partition of yield* readPartitions(device)) {
    if ((number ?? partition.number) !== partition.number) continue;
    if ((partition.sectorSize ?? BLOCK_SIZE) === BLOCK_SIZE) continue;
    const identity = yield* identifyByBackup(device, partition.start);
    if (identity?.sectorSize === BLOCK_SIZE) return { partition: { ...partition, ...identity } };
  }
  return undefined;
}

export function* findVolume(
  device: BlockDevice,
  number?: number,
  onOverwrite?: OnOverwrite,
): Operation<FoundVolume> {
  try {
    return { partition: yield* choosePartition(device, number) };
  } catch (error) {
    if (!hasCode(error, 'EMEDIUMTYPE') && !hasCode(error, 'EIO')) throw error;
    const found =
      ((number ?? 1) === 1 ? yield* findWithoutTable(device, onOverwrite) : undefined) ??
      (hasCode(error, 'EMEDIUMTYPE') ? yield* findByBackup(device, number) : undefined);
    if (!found) throw error;
    return found;
  }
}
