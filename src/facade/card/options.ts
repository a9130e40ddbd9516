import { asyncClock, blockingClock } from '../../bus/clock.ts';
import type { BusLock } from '../../bus/lock.ts';
import { withTransfersOf } from '../../bus/split.ts';
import type { Clock, SpiDevice } from '../../bus/types.ts';
import { DEFAULT_SPEED_HZ } from '../../card/protocol.ts';
import { type CardSettings, MIN_TRANSFER } from '../../card/settings.ts';
import type { BusTurns } from '../../card/sharing.ts';
import { sdError } from '../../io/errors.ts';
import { invalid } from '../../io/invalid.ts';

/** Deadlines, in milliseconds. */
export interface CardTimeouts {
  /** For the card to power up. Default 3000. If it is given, a silent socket is tried for as long. */
  start?: number;
  /** For each block to arrive. Default 1000. */
  read?: number;
  /** For each block to be programmed. Default 3000. */
  write?: number;
  /** For each 256 MiB to be erased. Default 30000. */
  erase?: number;
  /** For each turn on a shared bus. Default 10000. */
  bus?: number;
}

/** The options of a card that do not come from its port. */
export interface CardOptions {
  /** The fastest clock to use. Default 25 MHz. Above that, the card is asked for its high-speed mode. */
  maxHz?: number;
  /** Whether to check data with a CRC. Default true. */
  crc?: boolean;
  /** Whether to read back and compare everything written. Default false. */
  verify?: boolean;
  /** Whether to keep the card selected while it is busy, though another device wants the bus. Default false. */
  holdWhileBusy?: boolean;
  timeouts?: CardTimeouts;
  /** The socket's switch: true or 1 while a card is in. */
  cardDetect?: () => boolean | number;
  /** The socket's switch: true or 1 while the card is protected. */
  writeProtect?: () => boolean | number;
}

export interface SdCardOptions extends CardOptions {
  /** The card's chip select. */
  device: SpiDevice;
  /** A chip select on the same bus that reaches nothing. */
  dummy: SpiDevice;
  /** Needed if anything else uses the bus. */
  lock?: BusLock;
  /** Default: real time. */
  clock?: Clock;
}

/** The keys of `CardOptions`, for calls that take a card's options mixed with others. */
export const CARD_OPTION_NAMES = [
  'maxHz',
  'crc',
  'verify',
  'holdWhileBusy',
  'timeouts',
  'cardDetect',
  'writeProtect',
] as const;

/** The specification allows 1 s, 100 ms and 500 ms. Real cards are reported to take 2 s, 600 ms and 2 s. */
const TIMEOUTS: Required<CardTimeouts> = { start: 3000, read: 1000, write: 3000, erase: 30_000, bus: 10_000 };
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
const SLOWEST_HZ = 10_000;

/** Checks the options and fills in the defaults. Keys that it does not know pass, since a port is spread in. */
export function cardSettings(options: SdCardOptions, blocking: boolean): CardSettings {
  if (typeof options !== 'object' || options === null) throw invalid('options', 'an object', options);
  const { device, dummy, lock, clock, maxHz = DEFAULT_SPEED_HZ, crc = true, verify = false } = options;
  checkDevice('device', device);
  checkDevice('dummy', dummy);
  if (device === dummy) throw sdError('EINVAL', "dummy must be a chip select other than the card's");
  if (lock !== undefined) checkMethods('lock', lock, ['acquire', 'acquireSync', 'release']);
  if (clock !== undefined) checkMethods('clock', clock, ['now', 'sleep']);
  if (!Number.isFinite(maxHz) || maxHz < SLOWEST_HZ)
    throw invalid('maxHz', `${SLOWEST_HZ} Hz or more`, maxHz);
  if (typeof crc !== 'boolean') throw invalid('crc', 'true or false', crc);
  if (typeof verify !== 'boolean') throw invalid('verify', 'true or false', verify);
  const { holdWhileBusy = false } = options;
  if (typeof holdWhileBusy !== 'boolean') throw invalid('holdWhileBusy', 'true or false', holdWhileBusy);
  const timeouts = withDefaults(options.timeouts);
  return {
    identity: device,
    device: withTransfersOf(MIN_TRANSFER, device),
    dummy: withTransfersOf(MIN_TRANSFER, dummy),
    turns: lock && turnsOn(lock, blocking, timeouts.bus),
    clock: clock ?? (blocking ? blockingClock : asyncClock),
    maxHz: Math.floor(maxHz),
    crc,
    verify,
    holdWhileBusy,
    silenceMs: options.timeouts?.start,
    timeouts,
    cardDetect: switchInput('cardDetect', options.cardDetect),
    writeProtect: switchInput('writeProtect', options.writeProtect),
  };
}

export function checkMethods(name: string, value: unknown, methods: string[]): void {
  if (methods.every((method) => typeof (value as Record<string, unknown>)?.[method] === 'function')) return;
  throw invalid(name, `an object with the methods ${methods.join(', ')}`, value);
}

function checkDevice(name: string, device: SpiDevice): void {
  checkMethods(name, device, ['select', 'transfer', 'deselect']);
  const { maxTransfer } = device;
  if (maxTransfer !== undefined && !(Number.isInteger(maxTransfer) && maxTransfer > 0)) {
    throw invalid(`${name}.maxTransfer`, 'a positive integer', maxTransfer);
  }
}

function withDefaults(given: CardTimeouts = {}): Required<CardTimeouts> {
  if (typeof given !== 'object' || given === null) throw invalid('timeouts', 'an object', given);
  const timeouts = { ...TIMEOUTS };
  for (const [name, ms] of Object.entries(given)) {
    if (!Object.hasOwn(TIMEOUTS, name)) {
      throw sdError('EINVAL', `timeouts.${name} does not exist`, `use ${Object.keys(TIMEOUTS).join(', ')}`);
    }
    if (ms === undefined) continue;
    if (typeof ms !== 'number' || !(ms > 0 && ms <= LONGEST_TIMEOUT_MS)) {
      throw invalid(`timeouts.${name}`, `a positive number of milliseconds, up to ${LONGEST_TIMEOUT_MS}`, ms);
    }
    timeouts[name as keyof CardTimeouts] = ms;
  }
  return timeouts;
}

function turnsOn(lock: BusLock, blocking: boolean, timeoutMs: number): BusTurns {
  const { syncRequests } = lock;
  return {
    acquire: () => (blocking ? lock.acquireSync() : lock.acquire(timeoutMs)),
    release: () => lock.release(),
    // Making way is no use in a blocking call: no waiter can run until it returns.
    get contended() {
      return !blocking && lock.contended;
    },
    get hasBlockingUser() {
      return !blocking && lock.syncRequests !== syncRequests;
    },
    get count() {
      return lock.turns;
    },
  };
}

function switchInput(name: string, read: CardOptions['cardDetect']): (() => boolean) | undefined {
  if (read === undefined) return undefined;
  if (typeof read !== 'function') throw invalid(name, 'a function', read);
  return () => {
    const level = read();
    if (typeof level !== 'boolean' && level !== 0 && level !== 1) {
      throw invalid(`the result of ${name}`, 'true, false, 1 or 0', level);
    }
    return Boolean(level);
  };
}
