// Checks an exFAT volume's boot region and its backup against each other.
import type { BlockCache } from '../../../block/cache.ts';
import { BLOCK_SIZE } from '../../../block/device.ts';
import { AT_BOOT_SIGNATURE, BOOT_SIGNATURE } from '../../../block/mbr.ts';
import {
  AT_CLUSTER_COUNT,
  AT_PERCENT_IN_USE,
  AT_REGION_CHECKSUM,
  AT_VOLUME_FLAGS,
  BACKUP_REGION,
  bootChecksum,
  CLEAR_TO_ZERO,
  MAIN_REGION,
  PERCENT_UNKNOWN,
  REGION_BLOCKS,
  readBootRegion,
  type UsableRegion,
  VOLUME_DIRTY,
} from '../../../exfat/boot.ts';
import type { OpenedExfat } from '../../../exfat/mount.ts';
import { writeUint } from '../../../io/bytes.ts';
import { sdError } from '../../../io/errors.ts';
import type { Operation } from '../../../io/operation.ts';
import { STAGE, type Survey } from '../survey.ts';

function soundCopy({ bytes, geometry }: UsableRegion): Uint8Array {
  const region = new Uint8Array(bytes);
  writeUint(region, AT_CLUSTER_COUNT, 4, geometry.clusterCount);
  writeUint(region, AT_BOOT_SIGNATURE, 2, BOOT_SIGNATURE);
  region[AT_PERCENT_IN_USE] = PERCENT_UNKNOWN;
  const sum = bootChecksum(region);
  for (let at = AT_REGION_CHECKSUM; at < region.length; at += 4) writeUint(region, at, 4, sum);
  return region;
}

function* writeRegion(cache: BlockCache, start: number, source: UsableRegion): Operation {
  const region = soundCopy(source);
  // The marks of a repair that is under way stay. The backup never has them.
  const marks = start === MAIN_REGION ? VOLUME_DIRTY | CLEAR_TO_ZERO : 0;
  writeUint(region, AT_VOLUME_FLAGS, 2, source.geometry.activeFat | marks);
  for (let index = 0; index < REGION_BLOCKS; index++) {
    (yield* cache.edit(start + index, true)).set(
      region.subarray(index * BLOCK_SIZE, (index + 1) * BLOCK_SIZE),
    );
  }
}

export function* inspectBoot(survey: Survey, { layout, boot, bitmap, upcase }: OpenedExfat): Operation {
  const { cache } = layout;
  const other = yield* readBootRegion(cache, boot.start === MAIN_REGION ? BACKUP_REGION : MAIN_REGION);
  const differs = bootChecksum(other.bytes) !== bootChecksum(boot.bytes);
  // With wrong sizes everything looks damaged, and repairing it would destroy what a PC could still recover.
  if ((!boot.checksumHolds || (differs && !other.fault)) && (bitmap.fault || upcase.fault)) {
    const what = "the exFAT boot region is damaged, and its sizes do not lead to the volume's tables";
    throw sdError('EMEDIUMTYPE', what, 'recover the files on a PC, then format the card');
  }
  // The one in use is rewritten last, so that a power cut leaves one to go by.
  for (const { start, fault } of [other, boot]) {
    if (!fault && !(differs && start === other.start)) continue;
    const main = start === MAIN_REGION;
    const message = `the ${main ? 'main' : 'backup'} boot region ${fault ?? 'differs from the main one'}`;
    survey.report('boot-sector', undefined, message, STAGE.copies, () => writeRegion(cache, start, boot));
  }
}
