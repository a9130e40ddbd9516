import { monotonicNow, startTimer } from '../io/timers.ts';
import type { Clock } from './types.ts';

/** Real time. Its `sleep` lets the event loop run. */
export const asyncClock: Clock = {
  now: monotonicNow,
  sleep: (ms) => new Promise((resolve) => startTimer(resolve, ms)),
};

/** Real time. Its `sleep` stops the thread without spinning. */
export const blockingClock: Clock = {
  now: monotonicNow,
  sleep: (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms),
};
