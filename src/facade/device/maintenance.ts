// The calls that take a whole device, with their arguments checked, for either facade to run.
import type { BlockDevice } from '../../block/device.ts';
import { type Partition, readPartitions } from '../../block/partitions.ts';
import { withCode } from '../../io/errors.ts';
import { checkOptionNames, invalid } from '../../io/invalid.ts';
import type { Operation } from '../../io/operation.ts';
import { type CheckOptions, type CheckResult, checkDevice } from '../../maintenance/check/index.ts';
import { type FormatOptions, type FormatResult, formatDevice } from '../../maintenance/format/index.ts';
import { checkBlockDevice, checkOption, checkVolumeChoice } from '../mount/options.ts';
import { withClaim } from './claims.ts';

export function* formatUnmounted(device: BlockDevice, options?: FormatOptions): Operation<FormatResult> {
  checkBlockDevice(device);
  return yield* withClaim(device, 'being formatted', formatDevice(device, options));
}

export function* checkUnmounted(device: BlockDevice, options: CheckOptions = {}): Operation<CheckResult> {
  checkBlockDevice(device);
  checkOptionNames(options, ['repair', 'lostClusters', 'onOverwrite', 'partition', 'codePage', 'onProgress']);
  checkVolumeChoice(options);
  checkOption('repair', options.repair, 'boolean');
  if (![undefined, 'save', 'free'].includes(options.lostClusters)) {
    throw invalid('lostClusters', "'save' or 'free'", options.lostClusters);
  }
  checkOption('onOverwrite', options.onOverwrite, 'function');
  checkOption('onProgress', options.onProgress, 'function');
  return yield* withClaim(device, 'being checked', checkDevice(device, { ...options }));
}

export function* partitionsOf(device: BlockDevice): Operation<Partition[]> {
  checkBlockDevice(device);
  try {
    return yield* readPartitions(device);
  } catch (error) {
    throw withCode(error);
  }
}
