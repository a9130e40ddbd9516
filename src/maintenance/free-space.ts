import type { BlockDevice } from '../block/device.ts';
import { BLOCK_SIZE } from '../block/device.ts';
import type { Region } from '../block/mbr.ts';
import { type Partition, readPartitions } from '../block/partitions.ts';
import { hasCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { FIRST_CLUSTER } from '../layout/table.ts';
import { startJob, surveyVolume } from './check/index.ts';
import { STAGE } from './check/survey.ts';

/** What `operation` returns, or nothing if the card is too damaged for it. */
function* unlessDamaged<T>(operation: Operation<T[]>): Operation<T[]> {
  try {
    return yield* operation;
  } catch (error) {
    if (['EMEDIUMTYPE', 'EUCLEAN', 'EIO'].some((code) => hasCode(error, code))) return [];
    throw error;
  }
}

function* freeInVolume(device: BlockDevice, partition: Partition): Operation<Region[]> {
  const { inspector, survey } = yield* surveyVolume(startJob(device, partition, {}));
  // On a damaged volume, a cluster that is marked free may hold the rest of a file.
  const isUnsure = survey.findings.some(({ kind, stage }) => kind === 'unreadable' || stage <= STAGE.copies);
  if (survey.damaged || isUnsure) return [];
  const { layout } = inspector;
  const regions: Region[] = [];
  let from = FIRST_CLUSTER;
  const endAt = (used: number): void => {
    const start = partition.start + layout.clusterBlock(from);
    if (used > from) regions.push({ start, blockCount: (used - from) * layout.clusterBlocks });
    from = used + 1;
  };
  yield* inspector.forEachAllocated(survey, FIRST_CLUSTER, layout.table.limit, endAt);
  endAt(layout.table.limit);
  return regions;
}

function overlaps(a: Region, b: Region): boolean {
  return a.start < b.start + b.blockCount && b.start < a.start + a.blockCount;
}

/** The blocks that surely hold nothing, in order: the free clusters of each sound FAT or exFAT volume. */
export function* freeRegions(device: BlockDevice): Operation<Region[]> {
  const partitions = yield* unlessDamaged(readPartitions(device));
  const regions: Region[][] = [];
  for (const partition of partitions.toSorted((a, b) => a.start - b.start)) {
    const isAlone = partitions.every((other) => other === partition || !overlaps(other, partition));
    if (isAlone && partition.sectorSize === BLOCK_SIZE)
      regions.push(yield* unlessDamaged(freeInVolume(device, partition)));
  }
  return regions.flat();
}
