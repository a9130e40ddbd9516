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
  run<T>(start: () => Operation<T>): Returned<F, T>;
  /** Runs work that queues each of its steps apart, because the caller's own code runs between them. */
  runInterleaved<T>(start: () => Operation<T>): Returned<F, T>;
  /** Whether a call that needs no I/O may skip the queue, and end with `resolve` or `reject`. */
  isIdle(): boolean;
  resolve<T>(result: T): Returned<F, T>;
  reject(error: unknown): Returned<F, never>;
}

/** Reading the time costs as much as such a call. */
const CALLS_PER_CLOCK_READ = 8;

export class AsyncRunner implements Runner<'async'> {
  readonly facade = 'async';
  readonly #queue = new OperationQueue();
  #calls = 0;

  run<T>(start: () => Operation<T>): Promise<T> {
    // Not an async function, which would cost each call three more turns of the microtask queue.
    try {
      return this.#queue.run(start());
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async runInterleaved<T>(start: () => Operation<T>): Promise<T> {
    return await runAsync(start());
  }

  isIdle(): boolean {
    if (!this.#queue.idle) return false;
    if (++this.#calls < CALLS_PER_CLOCK_READ) return true;
    this.#calls = 0;
    return !overdueTurn();
  }

  resolve<T>(result: T): Promise<T> {
    return Promise.resolve(result);
  }

  reject(error: unknown): Promise<never> {
    return Promise.reject(error);
  }
}

export class BlockingRunner implements Runner<'blocking'> {
  readonly facade = 'blocking';
  #running = false;

  run<T>(start: () => Operation<T>): T {
    if (this.#running) throw sdError('EBUSY', 'the volume was called in the middle of one of its own calls');
    const operation = start();
    this.#running = true;
    try {
      return runBlocking(operation);
    } finally {
      this.#running = false;
    }
  }

  runInterleaved<T>(start: () => Operation<T>): T {
    return runBlocking(start());
  }

  isIdle(): boolean {
    return !this.#running;
  }

  resolve<T>(result: T): T {
    return result;
  }

  reject(error: unknown): never {
    throw error;
  }
}
