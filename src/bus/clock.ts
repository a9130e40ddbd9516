import { monotonicNow, startTimer, stopTimer } from '../io/timers.ts';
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

/** Node takes a longer delay for 1 ms. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** `clock.alarm`, for any clock. */
export function setAlarm(clock: Clock, ms: number, ring: () => void): () => void {
  if (ms === Number.POSITIVE_INFINITY) return () => {};
  if (clock.alarm) return clock.alarm(ms, ring);
  const due = clock.now() + ms;
  const start = (): NodeJS.Timeout =>
    startTimer(check, Math.min(Math.max(1, due - clock.now()), LONGEST_TIMER_MS)).unref();
  function check(): void {
    if (clock.now() >= due) ring();
    else timer = start();
  }
  let timer = start();
  return () => stopTimer(timer);
}
