import { BLOCK_SIZE } from '../block/device.ts';
import type { Clock } from '../bus/types.ts';
import { sdError } from '../io/errors.ts';
import type { Awaitable, Operation } from '../io/operation.ts';
import { Pacing } from './pacing.ts';
import { BUSY_WINDOW, FILLER, RESPONSE_WINDOW } from './protocol.ts';
import type { CardSettings } from './settings.ts';
import { Sharing } from './sharing.ts';
import type { Workaround } from './workarounds.ts';

/** Most waits are over sooner than a timer could fire, so sleeping starts only after this long. */
const SPIN_MS = 2;
/** Ends the spinning under an injected clock that moves only when it sleeps. */
const SPIN_POLLS = 1000;
const LONGEST_SLEEP_MS = 10;
/** A neighbour that asks for the bus waits until the sleep is over. */
const LONGEST_SLEEP_ON_BUS_MS = 1;
/** Handing the bus over takes longer than this, and would interrupt a write for nothing. */
const HANDOVER_MS = 0.1;

/** The wire to one card: chip select, buffered transfers and the busy signal. */
export class Link {
  readonly settings: CardSettings;
  readonly clock: Clock;
  readonly pacing: Pacing;
  readonly sharing: Sharing;
  /** What has been found necessary since the card was last reset. */
  readonly workarounds = new Set<Workaround>();
  hz = 0;
  /** True for a card whose addresses count bytes. Others count blocks. */
  byteAddressed = false;
  /** Whether the CRC of a received block is checked. */
  checksReads = false;
  /** The last transfer. What is left of `rx` from `position` on is used before any more is fetched. */
  tx: Uint8Array;
  rx: Uint8Array;
  position = 0;
  /** By how many bits the last response was late. */
  shift = 0;
  /** True if MISO was low when the card was last deselected. */
  idlesLow = false;
  /** How many times the card has been selected. */
  selects = 0;
  /** How many times it has been deselected while busy, for a neighbour's sake. */
  handovers = 0;
  readonly #output: Uint8Array;
  readonly #input: Uint8Array;
  readonly #onSleep: () => void;

  /** `onSleep` is called all through a long wait, and may throw to end it. */
  constructor(settings: CardSettings, onSleep: () => void) {
    this.settings = settings;
    this.clock = settings.clock;
    this.pacing = new Pacing(settings.device.maxTransfer);
    this.sharing = new Sharing(settings.turns, settings.clock);
    this.tx = this.#output = new Uint8Array(this.pacing.maxTransfer);
    this.rx = this.#input = new Uint8Array(this.pacing.maxTransfer);
    this.#onSleep = onSleep;
  }

  address(block: number): number {
    return this.byteAddressed ? block * BLOCK_SIZE : block;
  }

  /** Runs `body` with the bus held and the card selected, and gives both up however it ends. */
  *transaction<T>(body: Operation<T>): Operation<T> {
    try {
      yield* this.#select();
      const result = yield* body;
      yield* this.#release();
      return result;
    } finally {
      if (this.sharing.held) yield* this.#releaseAfterError();
    }
  }

  /** Clocks `length` bytes of filler past the deselected card. */
  *clockDeselected(length: number): Operation {
    try {
      yield* this.sharing.acquire(this.hz);
      yield* this.#release(length);
    } finally {
      if (this.sharing.held) yield* this.#releaseAfterError();
    }
  }

  /** Pulses chip select inside a transaction, and frees the bus meanwhile. A long wait sleeps there. */
  *reselect(waitedMs = 0, polls = 0): Operation {
    yield* this.#release();
    yield this.backOff(waitedMs, polls);
    yield* this.#select();
  }

  /** Makes `tx` a run of filler, for the caller to write over. A repeated length allocates nothing. */
  prepare(length: number): Uint8Array {
    if (length !== this.tx.length) {
      this.tx = this.#output.subarray(0, length);
      this.rx = this.#input.subarray(0, length);
    }
    this.tx.fill(FILLER);
    this.position = 0;
    return this.tx;
  }

  send(): Awaitable<void> {
    return this.settings.device.transfer(this.tx, this.rx, this.hz);
  }

  receive(length: number): Awaitable<void> {
    this.prepare(length);
    return this.send();
  }

  *nextByte(): Operation<number> {
    if (this.position === this.rx.length) yield this.receive(RESPONSE_WINDOW);
    return this.rx[this.position++];
  }

  /** True if the last transfer ended with MISO low. A card that is sending data is neither this nor ready. */
  get seenBusy(): boolean {
    return this.rx[this.rx.length - 1] === 0;
  }

  /** True if the last transfer went on until the card was ready. Busy can end inside a byte. */
  get seenReady(): boolean {
    return this.position < this.rx.length && this.rx[this.rx.length - 1] === FILLER;
  }

  /** Returns false if the card is still busy after `ms`. Some cards dislike a deselect, so it takes a neighbour. */
  *waitReady(ms: number): Operation<boolean> {
    const start = this.clock.now();
    for (let polls = 0; !this.seenReady; polls++) {
      const waited = this.clock.now() - start;
      if (this.#lendsBus(waited, polls)) {
        this.handovers++;
        yield* this.reselect(waited, polls);
      } else if (isLong(waited, polls)) yield this.backOff(waited, polls);
      // The time is taken first, so that the poll that fails is one made after the deadline.
      const late = this.clock.now() - start >= ms;
      yield this.receive(BUSY_WINDOW);
      if (late) return this.seenReady;
    }
    return true;
  }

  /** Waits for the card to finish programming, and fails if it does not. */
  *expectReady(ms = this.settings.timeouts.write): Operation {
    if (yield* this.waitReady(ms)) return;
    yield* this.#release();
    // A busy card lets go of MISO when it is deselected.
    if (this.idlesLow) {
      const advice = 'check that the card is in and has power; with no pull-up, a slow card looks the same';
      throw sdError('ENOMEDIUM', 'MISO is stuck low', advice);
    }
    throw sdError('ETIMEDOUT', `card busy for over ${ms} ms`, 'raise timeouts, or try another card');
  }

  /** Between two polls: sleeps if the wait is a long one, for a small share of its length so far. */
  backOff(waitedMs: number, polls: number): Awaitable<void> {
    if (!isLong(waitedMs, polls)) return;
    this.#onSleep();
    const longest = this.sharing.held && this.settings.turns ? LONGEST_SLEEP_ON_BUS_MS : LONGEST_SLEEP_MS;
    return this.clock.sleep(Math.min(Math.max(Math.floor(waitedMs / 32), 1), longest));
  }

  /** A blocking neighbour cannot queue for the bus, so it must find the bus free while the driver sleeps. */
  #lendsBus(waitedMs: number, polls: number): boolean {
    if (this.settings.holdWhileBusy) return false;
    if (this.sharing.wanted) return waitedMs > HANDOVER_MS;
    return this.sharing.hasBlockingNeighbour && isLong(waitedMs, polls);
  }

  *#select(): Operation {
    // Some cards lose a command that follows another device's traffic with no filler in between.
    if (yield* this.sharing.acquire(this.hz)) yield* this.#clockDummy(1);
    yield this.settings.device.select();
    this.selects++;
  }

  /** The card lets go of MISO only at a clock after its deselect. */
  *#release(length = 1): Operation {
    yield this.settings.device.deselect();
    yield* this.#clockDummy(length);
    this.idlesLow = this.seenBusy;
    this.sharing.release();
  }

  *#clockDummy(length: number): Operation {
    const { dummy } = this.settings;
    yield dummy.select();
    yield dummy.transfer(this.prepare(length), this.rx, this.hz);
    yield dummy.deselect();
  }

  /** Leaves the bus as well as it can. The first error is the one to report, so this never throws. */
  *#releaseAfterError(): Operation {
    try {
      yield* this.#release();
    } catch {
      try {
        yield this.settings.dummy.deselect();
      } catch {}
      this.sharing.release();
    }
  }
}

function isLong(waitedMs: number, polls: number): boolean {
  return waitedMs > SPIN_MS || polls > SPIN_POLLS;
}
