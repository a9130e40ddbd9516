import type { BlockDevice } from '../../block/device.ts';
import { sdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';

/** The sole use of a device. Two caches over one device would each overwrite the other's changes. */
export interface Claim {
  /** Completes "the device is ...". */
  readonly use: string;
  held: boolean;
}

// On the global object, so that two copies of the package still see each other's claims.
const REGISTRY = Symbol.for('sdcard-fs.deviceClaims');

function latestClaims(): WeakMap<BlockDevice, Claim> {
  const host = globalThis as { [REGISTRY]?: WeakMap<BlockDevice, Claim> };
  host[REGISTRY] ??= new WeakMap();
  return host[REGISTRY];
}

export function claimDevice(device: BlockDevice, use: string): Claim {
  const latest = latestClaims().get(device);
  if (latest?.held) {
    const advice = latest.use === 'mounted' ? 'close its volume first' : 'wait for that to finish';
    throw sdError('EBUSY', `the device is ${latest.use}`, advice);
  }
  const claim = { use, held: true };
  latestClaims().set(device, claim);
  return claim;
}

/** Takes a claim up again, unless somebody else has had the device since. */
export function renewClaim(device: BlockDevice, claim: Claim): boolean {
  claim.held = latestClaims().get(device) === claim;
  return claim.held;
}

export function* withClaim<T>(device: BlockDevice, use: string, operation: Operation<T>): Operation<T> {
  const claim = claimDevice(device, use);
  try {
    return yield* operation;
  } finally {
    claim.held = false;
  }
}
