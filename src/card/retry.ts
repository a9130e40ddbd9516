import type { Outcome } from './command.ts';
import type { Link } from './link.ts';
import { IDENTIFICATION_HZ } from './protocol.ts';

/** The clock steps down at this many faults, unless this many sound blocks in a row come between them. */
const STRIKES = 3;
const FORGIVING_RUN = 64;
const CLOCK_STEP = 0.7;
/** The fewest attempts at one block before giving up. */
const ATTEMPTS = 5;

/** Decides, after each attempt, whether there is another and what changes for it. */
export class RetryPolicy {
  /** Attempts that failed and were made again. */
  retries = 0;
  readonly #link: Link;
  /** The clock that the present request began with. */
  #firstHz = 0;
  /** Faults since the request last made progress. */
  #failures = 0;
  #strikes = 0;
  #soundBlocks = 0;

  constructor(link: Link) {
    this.#link = link;
  }

  beginRequest(): void {
    this.#firstHz = this.#link.hz;
    this.#failures = 0;
  }

  /** Throws the attempt's fault if another has no hope. */
  review({ blocksDone, fault }: Outcome): void {
    const link = this.#link;
    this.#soundBlocks += blocksDone;
    if (blocksDone > 0) this.#failures = 0;
    if (!fault) return;
    const failures = ++this.#failures;
    const slowest = link.hz <= IDENTIFICATION_HZ;
    // Noise can fake a refusal, so even that is tried twice. A deadline stands.
    if (
      fault.code === 'ETIMEDOUT' ||
      (fault.code === 'EIO' ? failures >= ATTEMPTS && slowest : failures > 1)
    ) {
      // The clock was not to blame.
      link.hz = this.#firstHz;
      this.#strikes = 0;
      throw fault;
    }
    this.retries++;
    if (this.#soundBlocks >= FORGIVING_RUN) this.#strikes = 0;
    this.#soundBlocks = 0;
    if (++this.#strikes < STRIKES || slowest) return;
    this.#strikes = 1;
    link.hz = Math.max(Math.round(link.hz * CLOCK_STEP), IDENTIFICATION_HZ);
  }
}
