import { setAlarm } from '../../bus/clock.ts';
import type { Clock } from '../../bus/types.ts';
import { causedBy, hasCode, withCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import type { VolumeState } from '../../volume/state.ts';

const BUS_RETRY_MS = 5;
const FAILURE_RETRY_MS = 1000;

/** Syncs changed files when the oldest change is `syncMs` old. */
export class SyncTimer {
  readonly #clock: Clock;
  readonly #syncMs: number;
  readonly #onDue: () => void;
  #dueAt = Number.POSITIVE_INFINITY;
  #cancel: (() => void) | undefined;

  /** `onDue` has to run `sync` in the volume's turn. */
  constructor(clock: Clock, syncMs: number, onDue: () => void) {
    this.#clock = clock;
    this.#syncMs = syncMs;
    this.#onDue = onDue;
  }

  /** A program that blocks can keep the timer from firing for ever, so its calls look at this. */
  get overdue(): boolean {
    return this.#cancel !== undefined && this.#clock.now() >= this.#dueAt;
  }

  start(ms = this.#syncMs): void {
    if (this.#cancel) return;
    this.#dueAt = this.#clock.now() + ms;
    this.#cancel = setAlarm(this.#clock, ms, this.#onDue);
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  /** Never fails. A failure is left for the next call to report, and the sync is tried again. */
  *sync(state: VolumeState): Operation {
    this.stop();
    if (state.closed || !state.entries.some((entry) => entry.changed)) return;
    try {
      yield* state.syncFiles();
    } catch (error) {
      // A blocking volume cannot queue for a shared bus.
      if (hasCode(error, 'EBUSY')) return this.start(BUS_RETRY_MS);
      const advice = 'nothing is lost yet, since the next sync tries again';
      state.syncFailure.error ??= causedBy(withCode(error), 'a timed sync failed', advice);
      this.start(Math.max(this.#syncMs, FAILURE_RETRY_MS));
    }
  }
}
