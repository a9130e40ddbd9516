import type { BlockDevice } from '../../block/device.ts';
import { CapacityProbe, type ProbeOptions, type ProbeResult } from '../../card/probe.ts';
import { sdError } from '../../io/errors.ts';
import { checkOptionNames, invalid } from '../../io/invalid.ts';
import type { Operation } from '../../io/operation.ts';
import { checkMethods } from '../card/options.ts';
import { withClaim } from './claims.ts';

/** Just over the largest cache that has been reported in a counterfeit. */
const DEFAULT_CACHE_BYTES = 64 * 1024 * 1024;

export function* probeDevice(device: BlockDevice, options: ProbeOptions = {}): Operation<ProbeResult> {
  checkMethods('device', device, ['read', 'write']);
  if (!Number.isSafeInteger(device.blockCount) || device.blockCount < 1) {
    throw invalid('device.blockCount', 'a positive integer', device.blockCount);
  }
  checkOptionNames(options, ['cacheBytes', 'onProgress']);
  const { cacheBytes = DEFAULT_CACHE_BYTES, onProgress } = options;
  if (!Number.isSafeInteger(cacheBytes) || cacheBytes < 0) {
    throw invalid('cacheBytes', 'an integer from 0 up', cacheBytes);
  }
  if (onProgress !== undefined && typeof onProgress !== 'function') {
    throw invalid('onProgress', 'a function', onProgress);
  }
  if (device.readOnly) throw sdError('EROFS', 'the card is write-protected', 'the probe has to write to it');
  return yield* withClaim(device, 'being probed', new CapacityProbe(device, cacheBytes, onProgress).run());
}
