import { sdError } from './errors.ts';
import type { Operation } from './operation.ts';
import { scheduleImmediate } from './timers.ts';

/** How long async operations may run before timers and I/O get a turn. */
const SLICE_MS = 2;

// One slice for all operations: a chain of short ones that never leaves the microtask queue starves the
// event loop just as one long one does.
let sliceStart = 0;
let nextTurn: Promise<void> | undefined;

/** Returns a promise for the event loop's next turn once the slice is used up. */
export function overdueTurn(): Promise<void> | undefined {
  if (nextTurn) return performance.now() - sliceStart > SLICE_MS ? nextTurn : undefined;
  sliceStart = performance.now();
  nextTurn = new Promise((resolve) => {
    scheduleImmediate(() => {
      nextTurn = undefined;
      resolve();
    });
  });
  return undefined;
}

/** True while an operation may be waiting for its turn. A virtual clock must stand still until then. */
export function turnPending(): boolean {
  return nextTurn !== undefined;
}

function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

export async function runAsync<T>(operation: Operation<T>): Promise<T> {
  let value: unknown;
  let failed = false;
  for (;;) {
    const turn = overdueTurn();
    if (turn) await turn;
    const step: IteratorResult<unknown, T> = failed ? operation.throw(value) : operation.next(value);
    if (step.done) return step.value;
    value = step.value;
    failed = false;
    if (!isPromise(value)) continue;
    try {
      value = await value;
    } catch (error) {
      value = error;
      failed = true;
    }
  }
}

export function runBlocking<T>(operation: Operation<T>): T {
  let step = operation.next();
  while (!step.done) {
    const value = step.value;
    if (isPromise(value)) {
      // Nobody will await it, and its rejection must not take the process down.
      value.then(undefined, () => {});
      step = operation.throw(
        sdError(
          'EINVAL',
          'a device, clock or lock returned a promise to the blocking API',
          "use its blocking form, or import from 'sdcard-fs'",
        ),
      );
    } else {
      step = operation.next(value);
    }
  }
  return step.value;
}
