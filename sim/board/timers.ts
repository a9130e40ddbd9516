import type { VirtualClock } from '../clock.ts';

/** About one step of an nRF52's clock. Without a cost, a loop that waits in virtual time would never end. */
export const TICK_MS = 0.03;

interface Timer {
  due: number;
  period?: number;
  task(): void;
}

/** A board's timers and queued events, in virtual time. */
export class Timers {
  readonly #clock: VirtualClock;
  readonly #timers = new Map<number, Timer>();
  readonly #events: (() => void)[] = [];
  #lastId = 0;

  constructor(clock: VirtualClock) {
    this.#clock = clock;
  }

  add(task: () => void, ms: number, repeats: boolean): number {
    const delay = Math.max(Number(ms) || 0, 0);
    this.#timers.set(++this.#lastId, {
      task,
      due: this.#clock.now() + delay,
      period: repeats ? delay : undefined,
    });
    return this.#lastId;
  }

  change(id: number, ms: number): void {
    const timer = this.#timers.get(id);
    if (!timer) throw new Error('Unknown Interval');
    Object.assign(timer, { due: this.#clock.now() + ms, period: ms });
  }

  /** With no argument at all, clears every timer, as a board does. */
  clear(...ids: number[]): void {
    if (ids.length === 0) this.#timers.clear();
    else if (ids[0] === undefined)
      throw new Error('clearInterval(undefined) is not allowed. Use clearInterval()');
    else this.#timers.delete(ids[0]);
  }

  queue(event: () => void): void {
    this.#events.push(event);
  }

  /** Moves the clock to the next task that is due by `end`, and returns it. A late interval catches up. */
  take(end: number): (() => void) | undefined {
    let soonest: [number, Timer] | undefined;
    for (const entry of this.#timers) if (!soonest || entry[1].due < soonest[1].due) soonest = entry;
    const now = this.#clock.now();
    // Timers that are due go first, so that a chain of events cannot starve them.
    if (this.#events.length > 0 && now <= end && !(soonest && soonest[1].due <= now))
      return this.#events.shift();
    if (!soonest || soonest[1].due > end) return undefined;
    const [id, timer] = soonest;
    this.#clock.sleepUntil(timer.due);
    if (timer.period === undefined) this.#timers.delete(id);
    else timer.due += Math.max(timer.period, TICK_MS);
    return timer.task;
  }
}
