import type { Outcome } from './command.ts';
import type { Link } from './link.ts';
import { IDENTIFICATION_HZ } from './protocol.ts';

/** The clock steps down at this many faults, unless this many sound blocks in a row come between them. */
const STRIKES = 3;
const FORGIVING_RUN = 64;
const CLOCK_STEP = 0.7;
/** The fewest attempts at one block before giving up. */
const ATTEMPTS = 5;
/** A shortened run is doubled after the blocks of this many such runs. */
const RUNS_TO_REGROW = 8;

/** The most blocks that one command may move, in one direction. */
export class RunLimit {
  blocks = Number.POSITIVE_INFINITY;
  /** True once a command has moved more than one block. */
  hasWorked = false;
  /** Runs that have failed since one last worked. */
  #failures = 0;
  #soundBlocks = 0;

  /** Noise can spoil any one run, so it takes two failures to come down to single blocks. */
  shorten(failedLength: number): void {
    this.blocks = Math.max(failedLength >> 2, ++this.#failures > 1 ? 1 : 2);
    this.#soundBlocks = 0;
  }

  /** A card that has never managed a run stays at single blocks. Any other gets longer runs again. */
  noteProgress(blocksDone: number): void {
    if (blocksDone > 1) {
      this.hasWorked = true;
      this.#failures = 0;
    }
    this.#soundBlocks += blocksDone;
    if (!this.hasWorked || this.#soundBlocks < Math.max(RUNS_TO_REGROW * this.blocks, FORGIVING_RUN)) return;
    this.blocks *= 2;
    this.#soundBlocks = 0;
  }

  restore(blocks: number): void {
    this.blocks = blocks;
    this.#failures = 0;
  }
}

/**
 * Decides, after each attempt, whether there is another and what changes for it. Every attempt follows a
 * pulse of chip select. One that got nowhere is followed by a shorter run, and only then by a slower clock.
 */
export class RetryPolicy {
  readonly reads = new RunLimit();
  readonly writes = new RunLimit();
  readonly #link: Link;
  /** The limit of the present request, and how it and the clock stood when the request began. */
  #limit?: RunLimit;
  #firstLimit = 0;
  #firstHz = 0;
  /** Faults since the request last made progress. */
  #failures = 0;
  /** A single block has failed where a run did, so the run's length was not to blame. */
  #singleFailedToo = false;
  #strikes = 0;
  #soundBlocks = 0;
  /** The clock before its first step down. */
  #topHz = 0;
  /** Faults have been frequent even at the slowest clock, so slowing down is no cure for them. */
  #noisyAtAnyClock = false;

  constructor(link: Link) {
    this.#link = link;
  }

  get hasSlowedDown(): boolean {
    return this.#link.hz < this.#topHz;
  }

  beginRequest(limit?: RunLimit): void {
    this.#limit = limit;
    this.#firstLimit = limit?.blocks ?? 1;
    this.#firstHz = this.#link.hz;
    this.#failures = 0;
    this.#singleFailedToo = false;
  }

  /** Takes the outcome of an attempt at `length` blocks. Throws its fault if another attempt has no hope. */
  review({ blocksDone, fault }: Outcome, length = 1): void {
    if (blocksDone > 0) this.#noteProgress(blocksDone);
    if (!fault) return;
    this.#failures++;
    if (this.#isHopeless(fault.code, length)) {
      // Neither the clock nor the run was to blame.
      this.#link.hz = this.#firstHz;
      this.#limit?.restore(this.#firstLimit);
      this.#strikes = 0;
      throw fault;
    }
    if (length === 1 && this.#failures > 1) this.#singleFailedToo = true;
    if (length > 1 && blocksDone <= 1) this.#limit?.shorten(length);
    else this.#strike();
  }

  #noteProgress(blocksDone: number): void {
    if (this.#singleFailedToo) this.#limit?.restore(this.#firstLimit);
    this.#limit?.noteProgress(blocksDone);
    this.#singleFailedToo = false;
    this.#failures = 0;
    this.#soundBlocks += blocksDone;
  }

  /**
   * A status has no CRC, so "locked" or "protected" is believed only at the slowest clock, like any other
   * fault. A deadline stands, unless the card may simply have no multi-block read.
   */
  #isHopeless(code: string, length: number): boolean {
    if (code === 'ETIMEDOUT') return length === 1 || this.#limit?.hasWorked === true;
    return this.#failures >= ATTEMPTS && length === 1 && this.#link.hz <= IDENTIFICATION_HZ;
  }

  #strike(): void {
    const link = this.#link;
    if (this.#soundBlocks >= FORGIVING_RUN) this.#strikes = 0;
    this.#soundBlocks = 0;
    if (++this.#strikes < STRIKES || (this.#noisyAtAnyClock && this.#failures < STRIKES)) return;
    this.#strikes = 1;
    if (link.hz > IDENTIFICATION_HZ) {
      this.#topHz = Math.max(this.#topHz, link.hz);
      link.hz = Math.max(Math.round(link.hz * CLOCK_STEP), IDENTIFICATION_HZ);
    } else if (this.#failures === 1 && this.hasSlowedDown) {
      this.#noisyAtAnyClock = true;
      link.hz = this.#topHz;
    }
  }
}
