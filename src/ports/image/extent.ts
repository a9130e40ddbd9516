import { readBpb } from '../../block/bpb.ts';
import { BLOCK_SIZE, type BlockDevice } from '../../block/device.ts';
import { PROTECTIVE_TYPE } from '../../block/gpt.ts';
import { readBlocks } from '../../block/identify.ts';
import { parseMbr } from '../../block/mbr.ts';
import { type Partition, readPartitions } from '../../block/partitions.ts';
import { AT_VOLUME_LENGTH } from '../../exfat/boot.ts';
import { readUint } from '../../io/bytes.ts';
import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';

function volumeBlocks(boot: Uint8Array, { content, sectorSize = 0 }: Partition): number {
  const sectors = content === 'exfat' ? readUint(boot, AT_VOLUME_LENGTH, 6) : readBpb(boot).totalSectors;
  return (sectors * sectorSize) / BLOCK_SIZE;
}

/** How many blocks an image's partitions, or its one volume, reach to. An image with fewer was cut short. */
export function* declaredBlockCount(image: BlockDevice): Operation<number> {
  if (image.blockCount === 0) return 0;
  const first = yield* readBlocks(image, 0, 1);
  let partitions: Partition[] = [];
  try {
    partitions = yield* readPartitions(image);
  } catch (error) {
    if (!hasCode(error, 'EMEDIUMTYPE')) throw error;
  }
  if (partitions[0]?.table === 'none') return volumeBlocks(first, partitions[0]);
  // The MBR also has those partitions that start past the end.
  const entries = parseMbr(first).filter(({ typeByte }) => typeByte !== PROTECTIVE_TYPE);
  return Math.max(0, ...[...partitions, ...entries].map(({ start, blockCount }) => start + blockCount));
}
