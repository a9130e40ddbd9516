import type { BlockDevice } from '../../block/device.ts';
import type { SpiPort } from '../../bus/port.ts';
import { hasCode, sdError } from '../../io/errors.ts';
import type { Awaitable, Operation } from '../../io/operation.ts';
import type { File } from '../../volume/file.ts';
import { mountVolume } from '../../volume/mount.ts';
import type { Volume } from '../../volume/volume.ts';
import type { Facade, Returned, Runner } from '../calls/runner.ts';
import { CARD_OPTION_NAMES, type CardOptions, type SdCardOptions } from '../card/options.ts';
import { type Claim, claimDevice, renewClaim } from '../device/claims.ts';
import {
  checkBlockDevice,
  MOUNT_OPTION_NAMES,
  type MountOptions,
  mountSettings,
  pickOptions,
} from './options.ts';

/** A card, port or image that a volume closes after itself. */
export interface Owned {
  close(): Awaitable<void>;
}

/** Closes each in order, and returns the failures on the way. */
function* closeAll(owned: readonly Owned[]): Operation<unknown[]> {
  const failures: unknown[] = [];
  for (const each of owned) {
    try {
      yield each.close();
    } catch (error) {
      failures.push(error);
    }
  }
  return failures;
}

/**
 * A mounted volume, behind the objects that the user holds. It must never refer to them, except during
 * their calls: it outlives them, to flush what they leave.
 */
export class Mount<F extends Facade = Facade, Device extends BlockDevice = BlockDevice> {
  readonly core: Volume;
  readonly device: Device;
  readonly runner: Runner<F>;
  /** A call has come in since the process last seemed to be ending. */
  used = false;
  /** Counts the calls that might take clusters from a file, which is all but its reads, writes and syncs. */
  epoch = 0;
  /** Called when the device is released, whether or not the last sync succeeded. */
  onClosed: (() => void) | undefined;
  readonly #claim: Claim;
  readonly #owned: readonly Owned[];
  readonly #pinned: object[] = [];
  /** Set once the device has been released: what went wrong in closing. */
  #failures: unknown[] | undefined;

  constructor(core: Volume, device: Device, runner: Runner<F>, claim: Claim, owned: readonly Owned[]) {
    this.core = core;
    this.device = device;
    this.runner = runner;
    this.#claim = claim;
    this.#owned = owned;
  }

  run<T>(start: () => Operation<T>): Returned<F, T> {
    this.epoch++;
    return this.runTransfer(start);
  }

  runTransfer<T>(start: () => Operation<T>): Returned<F, T> {
    this.used = true;
    return this.runner.run(start);
  }

  /** Keeps `owner` from being finalized between the steps. */
  runInterleaved<T>(owner: object, start: () => Operation<T>): Returned<F, T> {
    return this.runner.runInterleaved(() => this.#pinning(owner, start()));
  }

  *closeFile(file: File): Operation {
    if (!this.core.state.closed) return yield* file.close();
    // The device may be somebody else's by now, so only the volume's own close may try again.
    if (file.entry.changed) throw this.#failures?.[0] ?? sdError('EBUSY', 'the volume is not closed yet');
  }

  /** After a failure it tries again while that is safe, and otherwise reports the same failure. */
  *close(): Operation {
    if (this.#failures?.length === 0) return;
    if (this.#failures && (this.#owned.length > 0 || !renewClaim(this.device, this.#claim))) {
      throw this.#failures[0];
    }
    const failures: unknown[] = [];
    try {
      yield* this.core.close();
    } catch (error) {
      // A shared bus comes free again, so the device is kept for another try.
      if (hasCode(error, 'EBUSY')) throw error;
      failures.push(error);
    }
    this.onClosed?.();
    this.#claim.held = false;
    this.#failures = [...failures, ...(yield* closeAll(this.#owned))];
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  *#pinning<T>(owner: object, operation: Operation<T>): Operation<T> {
    this.#pinned.push(owner);
    try {
      return yield* operation;
    } finally {
      this.#pinned.splice(this.#pinned.indexOf(owner), 1);
    }
  }
}

export function* mountDevice<F extends Facade, Device extends BlockDevice>(
  runner: Runner<F>,
  device: Device,
  options: MountOptions | undefined,
  owned: readonly Owned[] = [],
): Operation<Mount<F, Device>> {
  checkBlockDevice(device);
  const settings = mountSettings(options);
  const claim = claimDevice(device, 'mounted');
  try {
    return new Mount(yield* mountVolume(device, settings), device, runner, claim, owned);
  } catch (error) {
    claim.held = false;
    throw error;
  }
}

/** `options` may hold a port's keys too. A failure closes `owned`. */
export function* mountOwnedDevice<F extends Facade, Device extends BlockDevice>(
  runner: Runner<F>,
  device: Device,
  options: MountOptions,
  owned: readonly Owned[],
): Operation<Mount<F, Device>> {
  try {
    return yield* mountDevice(runner, device, pickOptions(options, MOUNT_OPTION_NAMES), owned);
  } catch (error) {
    yield* closeAll(owned);
    throw error;
  }
}

/** Starts the card on a port and mounts it. A failure closes the port. */
export function* mountCardOn<F extends Facade, Card extends BlockDevice & Owned>(
  runner: Runner<F>,
  openCard: (options: SdCardOptions) => Awaitable<Card>,
  port: SpiPort,
  options: CardOptions & MountOptions,
): Operation<Mount<F, Card>> {
  let card: Card;
  try {
    // A mistake in the options is worth hearing of before a missing card.
    mountSettings(pickOptions(options, MOUNT_OPTION_NAMES));
    const { device, dummy, lock, clock } = port;
    card = (yield openCard({
      ...pickOptions(options, CARD_OPTION_NAMES),
      device,
      dummy,
      lock,
      clock,
    })) as Card;
  } catch (error) {
    yield* closeAll([port]);
    throw error;
  }
  return yield* mountOwnedDevice(runner, card, options, [card, port]);
}
