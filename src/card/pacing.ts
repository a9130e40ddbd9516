import { BLOCK_SIZE } from '../block/device.ts';
import { BLOCK_FRAMING, BUSY_WINDOW } from './protocol.ts';
import { MIN_TRANSFER } from './settings.ts';

const DEFAULT_TRANSFER = 4096;
const LARGEST_TRANSFER = 65536;
/** The longest that one transfer should keep a neighbour waiting: 4096 bytes at 25 MHz. */
const SHARED_TRANSFER_MS = 1.32;
/** Guesses at a card's gaps stop here, so that one slow block cannot make the next transfer long. */
const LONGEST_LATENCY = 1536;
const LONGEST_GAP = 16;
/** A busy window is fitted to this many writes at a time. */
const TRIM_EVERY = 16;

/**
 * A call to the port costs as much as a hundred bytes or more. So the driver learns how long this card
 * takes, and makes each transfer just long enough to see the result in it.
 */
export class Pacing {
  readonly maxTransfer: number;
  /** After each block of a multi-block write, after a single block, and after the stop token. */
  readonly streamBusy = new BusyWindow();
  readonly singleBusy = new BusyWindow();
  readonly stopBusy = new BusyWindow();
  /** Filler bytes before a single block, and between the blocks of a multi-block read. */
  latency = 0;
  gap = 0;

  constructor(maxTransfer = DEFAULT_TRANSFER) {
    this.maxTransfer = Math.min(maxTransfer, LARGEST_TRANSFER);
  }

  /** Notes the filler bytes that came before block `index` of a read of `count`. */
  noteGap(index: number, count: number, length: number): void {
    if (count === 1) this.latency = Math.min(length, LONGEST_LATENCY);
    else if (index > 0) this.gap = Math.min(length, LONGEST_GAP);
  }

  /** The longest transfer that a neighbour on the bus should have to wait for. */
  sharedTransfer(hz: number): number {
    return Math.min(Math.max(bytesIn(SHARED_TRANSFER_MS, hz), MIN_TRANSFER), this.maxTransfer);
  }

  longestWindow(hz: number): number {
    return this.sharedTransfer(hz) - BLOCK_SIZE - BLOCK_FRAMING;
  }
}

/** The bytes to clock after a write, so that the end of the busy signal comes in the same transfer. */
export class BusyWindow {
  length = BUSY_WINDOW;
  /** The windows that writes have needed since the last trim. Stalls are left out. */
  readonly #needs = new Int32Array(TRIM_EVERY);
  #noted = 0;
  #trimAt = TRIM_EVERY;
  /** The window that the last write would have needed, if it outlasted its own. */
  #missed = 0;
  /** What one more poll costs on this port, as the time of so many bytes. 160 is 50 µs at 25 MHz. */
  #pollCost = 160;

  /** The card was ready within the window, after `needed` bytes. */
  noteHit(needed: number): void {
    this.#missed = 0;
    this.#note(Math.max(needed, BUSY_WINDOW));
  }

  /** The card outlasted a window of `tried` bytes, by the time of `beyond` more. `nearly`: one poll did. */
  noteMiss(tried: number, beyond: number, nearly: boolean): void {
    if (tried < this.length) return;
    if (nearly) this.#pollCost = beyond;
    if (this.#missed) {
      // One slow write is jitter or a stall. Two in a row are the card's pace, which the next one measures.
      this.length = Math.min(tried + beyond, this.#missed);
      this.#noted = 0;
      this.#trimAt = 1;
    } else if (nearly) {
      // A little more might have done.
      this.length = tried + 1 + (tried >> 4);
      this.#note(this.length);
    }
    this.#missed = tried + beyond;
  }

  #note(needed: number): void {
    this.#needs[this.#noted++] = needed;
    if (this.#noted < this.#trimAt) return;
    this.length = cheapestWindow(this.#needs, this.#noted, this.#pollCost);
    this.#noted = 0;
    this.#trimAt = TRIM_EVERY;
  }
}

/** A long window wastes its tail on each quick write, and a short one costs each slow write another call. */
function cheapestWindow(needs: Int32Array, count: number, pollCost: number): number {
  let best = 0;
  let leastWaste = Number.POSITIVE_INFINITY;
  for (let candidate = 0; candidate < count; candidate++) {
    const length = needs[candidate];
    let waste = 0;
    for (let i = 0; i < count; i++) waste += needs[i] <= length ? length - needs[i] : pollCost;
    if (waste >= leastWaste) continue;
    leastWaste = waste;
    best = length;
  }
  return best;
}

export function bytesIn(ms: number, hz: number): number {
  return Math.ceil((ms * hz) / 8000);
}
