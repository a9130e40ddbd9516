import type { Awaitable } from '../../io/operation.ts';
import { overdueTurn } from '../../io/run.ts';
import { scheduleImmediate } from '../../io/timers.ts';

export type Callback = (error: unknown, ...results: unknown[]) => void;

/** Makes a call of either facade at once, and gives its outcome as a promise. */
export async function asPromise<T>(call: () => Awaitable<T>): Promise<T> {
  try {
    return await call();
  } finally {
    // A loop over a blocking volume would otherwise never leave the microtask queue.
    const turn = overdueTurn();
    if (turn) await turn;
  }
}

/** Makes a call of either facade at once, and gives its outcome to `done` later. `spread` makes its arguments. */
export function callBack<T>(
  call: () => Awaitable<T>,
  done: Callback,
  spread: (result: T) => unknown[] = (result) => (result === undefined ? [] : [result]),
): void {
  asPromise(call)
    .then((result) => done(null, ...spread(result)), done)
    .catch(throwUncaught);
}

/** What a callback throws is an uncaught exception, as on Node, and not a rejection. */
function throwUncaught(error: unknown): void {
  scheduleImmediate(() => {
    throw error;
  });
}
