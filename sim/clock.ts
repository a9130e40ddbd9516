import type { Clock } from '../src/bus/types.ts';
import type { Awaitable } from '../src/io/operation.ts';
import { turnPending } from '../src/io/run.ts';
import { scheduleImmediate } from '../src/io/timers.ts';
import { amount, check, checkOptions, flag } from './options.ts';

export interface VirtualClockOptions {
  /** For several async tasks at once; see `VirtualClock.concurrent`. Default false. */
  concurrent?: boolean;
}

/** Time that passes only through `sleep` and bus traffic, so that every run is the same. */
export class VirtualClock implements Clock {
  /**
   * While false, `sleep` moves the time on at once and returns nothing, which suits one task, blocking or
   * async. While true, it returns a promise, and the time moves to the next sleeper once every task waits.
   */
  concurrent: boolean;
  #now = 0;
  #scheduled = false;
  /** Soonest first; ties in order of arrival. */
  readonly #sleepers: { due: number; wake: () => void }[] = [];

  constructor(options: VirtualClockOptions = {}) {
    checkOptions('options', options, { concurrent: flag });
    this.concurrent = options.concurrent ?? false;
  }

  /** Milliseconds since the clock was made. */
  now(): number {
    return this.#now;
  }

  sleep(ms: number): Awaitable<void> {
    check('ms', ms, amount);
    return this.sleepUntil(this.#now + ms);
  }

  /** A time that has passed counts as now, so a periodic task can catch up. */
  sleepUntil(time: number): Awaitable<void> {
    check('time', time, amount);
    const due = Math.max(time, this.#now);
    if (!this.concurrent) {
      this.#now = due;
      return;
    }
    return new Promise((wake) => {
      const place = this.#sleepers.findLastIndex((other) => other.due <= due) + 1;
      this.#sleepers.splice(place, 0, { due, wake });
      this.#schedule();
    });
  }

  #schedule(): void {
    if (this.#scheduled || this.#sleepers.length === 0) return;
    this.#scheduled = true;
    scheduleImmediate(this.#wakeNext);
  }

  // One sleeper a turn: each runs until it waits again, whatever real pauses the driver takes on the way.
  readonly #wakeNext = (): void => {
    this.#scheduled = false;
    const sleeper = turnPending() ? undefined : this.#sleepers.shift();
    if (sleeper) {
      this.#now = Math.max(this.#now, sleeper.due);
      sleeper.wake();
    }
    this.#schedule();
  };
}
