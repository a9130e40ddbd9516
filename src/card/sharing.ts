import type { Clock } from '../bus/types.ts';
import type { Awaitable, Operation } from '../io/operation.ts';

/** The bus lock, as one of the two facades uses it. */
export interface BusTurns {
  acquire(): Awaitable<void>;
  release(): void;
  readonly contended: boolean;
  /** True once blocking code has asked for the bus since the card was opened. */
  readonly hasBlockingUser: boolean;
  readonly count: number;
}

/** Makes a quota last about half a millisecond on the wire. */
const HZ_FOR_EACH_BLOCK_OF_A_QUOTA = 8_000_000;
/** For how long after a neighbour was last seen it is expected back. */
const NEIGHBOUR_MEMORY_MS = 5000;

/** The card's turns on a bus that other devices may use too. */
export class Sharing {
  held = false;
  /** The blocks that this turn may move however wanted the bus is. Two cards would crawl at one each. */
  quota = 1;
  #lastTurn = Number.POSITIVE_INFINITY;
  #neighbourSeenAt = Number.NEGATIVE_INFINITY;
  readonly #turns?: BusTurns;
  readonly #clock: Clock;

  constructor(turns: BusTurns | undefined, clock: Clock) {
    this.#turns = turns;
    this.#clock = clock;
  }

  /** True while someone waits for the bus. */
  get wanted(): boolean {
    return this.#turns?.contended === true;
  }

  /** True if someone may need the bus at any moment, and cannot wait for it. */
  get hasBlockingNeighbour(): boolean {
    return this.#turns?.hasBlockingUser === true;
  }

  get hasNeighbour(): boolean {
    return this.#clock.now() - this.#neighbourSeenAt < NEIGHBOUR_MEMORY_MS;
  }

  noteNeighbour(): void {
    this.#neighbourSeenAt = this.#clock.now();
  }

  /** True if a transfer that has moved `blocks` should end now. */
  endsTurn(blocks: number): boolean {
    return blocks >= this.quota && this.wanted;
  }

  /** Takes the bus. Returns true if someone else has had it since the card did. */
  *acquire(hz: number): Operation<boolean> {
    const turns = this.#turns;
    if (turns) yield turns.acquire();
    this.held = true;
    if (!turns) return false;
    const wasLent = turns.count > this.#lastTurn + 1;
    this.#lastTurn = turns.count;
    if (wasLent) this.noteNeighbour();
    this.quota = wasLent && turns.contended ? Math.floor(hz / HZ_FOR_EACH_BLOCK_OF_A_QUOTA) || 1 : 1;
    return wasLent;
  }

  release(): void {
    if (!this.held) return;
    this.held = false;
    this.#turns?.release();
  }
}
