import { sdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { OperationQueue } from '../../io/queue.ts';
import { overdueTurn, runAsync, runBlocking } from '../../io/run.ts';

/** Which entry point an object came from: 'sdcard-fs' or 'sdcard-fs/blocking'. */
export type Facade = 'async' | 'blocking';

/** A promise of `T` in the async facade, and `T` itself in the blocking one. */
export type Returned<F extends Facade, T> = F extends 'async' ? Promise<T> : T;

/** How one volume's calls are run. `start` checks the arguments at once, and returns the work to do. */
export interface Runner<F extends Facade = Facade> {
  readonly facade: F;
  /** Runs the work when no other is running. */
  inTurn<T>(start: () => Operation<T>): Returned<F, T>;
  /** Runs work that takes a turn for each of its steps, because the caller's own code runs between them. */
  inSteps<T>(start: () => Operation<T>): Returned<F, T>;
  /** Whether a call that needs no I/O may be answered on the spot, with `answer` or `refuse`. */
  isFree(): boolean;
  answer<T>(result: T): Returned<F, T>;
  refuse(error: unknown): Returned<F, never>;
}

/** Reading the time costs as much as such a call. */
const ANSWERS_PER_LOOK_AT_TIME = 8;

export class AsyncRunner implements Runner<'async'> {
  readonly facade = 'async';
  readonly #queue = new OperationQueue();
  #answers = 0;

  inTurn<T>(start: () => Operation<T>): Promise<T> {
    // Not an async function, which would cost each call three more turns of the microtask queue.
    try {
      return this.#queue.run(start());
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async inSteps<T>(start: () => Operation<T>): Promise<T> {
    return await runAsync(start());
  }

  isFree(): boolean {
    if (!this.#queue.idle) return false;
    if (++this.#answers < ANSWERS_PER_LOOK_AT_TIME) return true;
    this.#answers = 0;
    return !overdueTurn();
  }

  answer<T>(result: T): Promise<T> {
    return Promise.resolve(result);
  }

  refuse(error: unknown): Promise<never> {
    return Promise.reject(error);
  }
}

export class BlockingRunner implements Runner<'blocking'> {
  readonly facade = 'blocking';
  #running = false;

  inTurn<T>(start: () => Operation<T>): T {
    if (this.#running) throw sdError('EBUSY', 'the volume was called in the middle of one of its own calls');
    const operation = start();
    this.#running = true;
    try {
      return runBlocking(operation);
    } finally {
      this.#running = false;
    }
  }

  inSteps<T>(start: () => Operation<T>): T {
    return runBlocking(start());
  }

  isFree(): boolean {
    return !this.#running;
  }

  answer<T>(result: T): T {
    return result;
  }

  refuse(error: unknown): never {
    throw error;
  }
}
