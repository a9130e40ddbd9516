import type { BlockDevice } from '../../block/device.ts';
import { removableViews } from '../../block/removable.ts';
import { asyncClock } from '../../bus/clock.ts';
import type { SpiPort } from '../../bus/port.ts';
import { hasCode, sdError } from '../../io/errors.ts';
import type { Awaitable, Operation } from '../../io/operation.ts';
import { monotonicNow } from '../../io/timers.ts';
import { type CheckResult, checkDevice } from '../../maintenance/check/index.ts';
import type { File } from '../../volume/file.ts';
import { mountVolume } from '../../volume/mount.ts';
import type { Volume } from '../../volume/volume.ts';
import { mayHaveApplied } from '../calls/errors.ts';
import type { Facade, Returned, Runner } from '../calls/runner.ts';
import { CARD_OPTION_NAMES, type CardOptions, type SdCardOptions } from '../card/options.ts';
import { type Claim, claimDevice, renewClaim } from '../device/claims.ts';
import {
  checkBlockDevice,
  MOUNT_OPTION_NAMES,
  type MountOptions,
  mountSettings,
  pickOptions,
  type RepairChoice,
  type Settings,
} from './options.ts';
import { SyncTimer } from './sync-timer.ts';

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
  core!: Volume;
  /** What `repair` found, if it has run. */
  repairs: CheckResult | undefined;
  readonly device: Device;
  readonly runner: Runner<F>;
  /** A call has come in since the process last seemed to be ending. */
  used = false;
  /** Counts the calls that might take clusters from a file, which is all but its reads, writes and syncs. */
  epoch = 0;
  /** Counts all calls that have been queued. */
  callCount = 0;
  /** Called when the device is released, whether or not the last sync succeeded. */
  onClosed: (() => void) | undefined;
  readonly #settings: Settings;
  readonly #syncTimer: SyncTimer;
  readonly #inRealTime: boolean;
  #checkedAt = Number.NaN;
  readonly #claim: Claim;
  readonly #owned: readonly Owned[];
  readonly #pinned: object[] = [];
  /** Set once the device has been released: what went wrong in closing. */
  #failures: unknown[] | undefined;

  constructor(device: Device, settings: Settings, runner: Runner<F>, claim: Claim, owned: readonly Owned[]) {
    this.device = device;
    this.runner = runner;
    this.#settings = settings;
    this.#claim = claim;
    this.#owned = owned;
    const clock = removableViews.get(device)?.().clock ?? asyncClock;
    this.#inRealTime = clock.now === monotonicNow && !settings.now;
    this.#syncTimer = new SyncTimer(clock, settings.syncMs, () => runner.run(() => this.#syncOnTime()));
  }

  *open(): Operation {
    this.core = yield* mountVolume(this.device, this.#settings);
    this.core.state.onWrite = () => this.#syncTimer.start();
  }

  /** Repairs a volume that is unclean, and reads it afresh. One with open files is left alone. */
  *repair(choice: RepairChoice): Operation {
    const { core } = this;
    if (!choice || !core.unclean || core.readOnly || core.state.entries.length > 0) return;
    yield* core.close();
    const { partition, codePage } = this.#settings;
    const options = { ...(choice === true ? {} : choice), repair: true, partition, codePage };
    this.repairs = yield* checkDevice(this.device, options);
    yield* this.open();
  }

  /** Whether a read or write that needs no I/O may skip the queue. */
  isIdle(): boolean {
    return this.runner.isIdle() && !this.core.state.syncFailure.error && !this.#missedSync();
  }

  /**
   * `isIdle` for a write at the wall-clock `time`. Reading a second clock would nearly double the cost of a small
   * write, and in real time no sync falls due unnoticed for longer than the millisecond that they share.
   */
  isIdleAt(time: number): boolean {
    if (time === this.#checkedAt) return this.runner.isIdle() && !this.core.state.syncFailure.error;
    const idle = this.isIdle();
    if (idle && this.#inRealTime) this.#checkedAt = time;
    return idle;
  }

  run<T>(start: () => Operation<T>): Returned<F, T> {
    this.epoch++;
    return this.runTransfer(start);
  }

  runTransfer<T>(start: () => Operation<T>): Returned<F, T> {
    this.used = true;
    this.callCount++;
    return this.runner.run(() => this.asCall(start()));
  }

  /** Keeps `owner` from being finalized between the steps. */
  runInterleaved<T>(owner: object, start: () => Operation<T>): Returned<F, T> {
    return this.runner.runInterleaved(() => this.#pinning(owner, this.asCall(start())));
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
    this.#syncTimer.stop();
    this.onClosed?.();
    this.#claim.held = false;
    this.#failures = [...failures, ...(yield* closeAll(this.#owned))];
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  #missedSync(): boolean {
    return this.runner.facade === 'blocking' && this.#syncTimer.overdue;
  }

  *#syncOnTime(): Operation {
    yield* this.#syncTimer.sync(this.core.state);
  }

  /** What surrounds every call: its error says if it changed the card, and a sync that is overdue follows it. */
  *asCall<T>(operation: Operation<T>): Operation<T> {
    const { changes } = this.core.state;
    let result: T;
    try {
      result = yield* operation;
    } catch (error) {
      throw this.core.state.changes === changes ? error : mayHaveApplied(error);
    }
    if (this.#missedSync()) {
      yield* this.#syncOnTime();
      // If the program blocks for as long again, its next write is synced at once.
      this.#syncTimer.start();
    }
    return result;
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

/** The mount behind each of the user's volumes, for `nodeFs` and the log. */
export const mountsOfVolumes = new WeakMap<object, Mount>();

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
    const mount = new Mount(device, settings, runner, claim, owned);
    yield* mount.open();
    yield* mount.repair(settings.repair);
    return mount;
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
