// Import this first: it gives the driver fake timers as it loads. Each turn of the event loop is then a
// millisecond, so deadlines pass quickly, and the same way however busy the machine is.
import { afterAll, vi } from 'vitest';

vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
vi.mock('../../src/io/timers.ts', () => ({
  startTimer: setTimeout,
  stopTimer: clearTimeout,
  scheduleImmediate: setImmediate,
  monotonicNow: () => performance.now(),
}));

let next = setImmediate(function tick() {
  vi.advanceTimersByTime(1);
  next = setImmediate(tick);
});

afterAll(() => clearImmediate(next));
