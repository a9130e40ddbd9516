import type { BlockDevice } from '../../block/device.ts';
import type { Partition } from '../../block/partitions.ts';
import { runAsync } from '../../io/run.ts';
import type { CheckOptions, CheckResult } from '../../maintenance/check/index.ts';
import type { FormatOptions, FormatResult } from '../../maintenance/format/index.ts';
import { checkUnmounted, formatUnmounted, partitionsOf } from '../device/maintenance.ts';

/** Makes one empty volume of the whole device, laid out as the SD Association does. */
export function format(device: BlockDevice, options?: FormatOptions): Promise<FormatResult> {
  return runAsync(formatUnmounted(device, options));
}

/** Looks for damage on a volume that is not mounted. It writes only with `repair`. */
export function check(device: BlockDevice, options?: CheckOptions): Promise<CheckResult> {
  return runAsync(checkUnmounted(device, options));
}

/** Every partition and what it holds. A device with no table has one, numbered 0. */
export function listPartitions(device: BlockDevice): Promise<Partition[]> {
  return runAsync(partitionsOf(device));
}
