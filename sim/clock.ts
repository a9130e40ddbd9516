import type { Clock } from '../src/bus/types.ts';
import type { Awaitable } from '../src/io/operation.ts';
import { turnPending } from '../src/io/run.ts';
import { scheduleImmediate } from '../src/io/timers.ts';
import { amount, check, checkOptions, flag } from './options.ts';

export interface VirtualClockOptions {
  /** For several async tasks at once; see `VirtualClock.concurrent`. Default false. */
  concurrent?: boolean;
}

interface Timer {
  due: number;
  wake: () => void;
}

/** Keeps `timers` soonest first, and ties in order of arrival. */
function insert(timers: Timer[], timer: Timer): void {
  timers.splice(timers.findLastIndex((other) => other.due <= timer.due) + 1, 0, timer);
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
  #ringSoon: Promise<void> | undefined;
  readonly #sleepers: Timer[] = [];
  #alarms: Timer[] = [];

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
      // As in real time, no timer interrupts blocking code.
      if (this.#alarms[0]?.due <= due) this.#ringSoon ??= Promise.resolve().then(this.#ringDue);
      return;
    }
    return new Promise((wake) => {
      insert(this.#sleepers, { due, wake });
      this.#schedule();
    });
  }

  /** Calls `ring` when sleeps or bus traffic have moved the time on by `ms`. Returns a function that cancels that. */
  alarm(ms: number, ring: () => void): () => void {
    check('ms', ms, amount);
    const alarm = { due: this.#now + ms, wake: ring };
    insert(this.#alarms, alarm);
    return () => {
      this.#alarms = this.#alarms.filter((other) => other !== alarm);
    };
  }

  readonly #ringDue = (): void => {
    this.#ringSoon = undefined;
    while (this.#alarms[0]?.due <= this.#now) this.#alarms.shift()?.wake();
  };

  #schedule(): void {
    if (this.#scheduled || this.#sleepers.length === 0) return;
    this.#scheduled = true;
    scheduleImmediate(this.#wakeNext);
  }

  // One sleeper a turn: each runs until it waits again, whatever real pauses the driver takes on the way.
  readonly #wakeNext = (): void => {
    this.#scheduled = false;
    const timers = this.#alarms[0]?.due <= this.#sleepers[0].due ? this.#alarms : this.#sleepers;
    const sleeper = turnPending() ? undefined : timers.shift();
    if (sleeper) {
      this.#now = Math.max(this.#now, sleeper.due);
      sleeper.wake();
    }
    this.#schedule();
  };
}
