import { sdError } from '../io/errors.ts';
import type { Awaitable } from '../io/operation.ts';
import { startTimer, stopTimer } from '../io/timers.ts';

/** Gives the users of one SPI bus their turns, in the order they asked. It is not re-entrant. */
export interface BusLock {
  readonly name: string;
  /** True while someone waits for the bus. A long job should then release it and ask again. */
  readonly contended: boolean;
  /** How many times the bus has been taken, which tells a driver whether anyone else has been on it. */
  readonly turns: number;
  /** How many times blocking code has asked for the bus. It cannot wait, so a long job should leave gaps for it. */
  readonly syncRequests?: number;
  /** Runs `task` with the bus held. Fails with EBUSY if the bus is not free within `timeoutMs` (10 s). */
  run<T>(task: () => Awaitable<T>, timeoutMs?: number): Promise<T>;
  /** Runs a blocking `task` with the bus held. Fails with EBUSY at once if the bus is in use. */
  runSync<T>(task: () => T): T;
  /** The first half of `run`. Returns a promise only if it has to wait. */
  acquire(timeoutMs?: number): Awaitable<void>;
  /** The first half of `runSync`. */
  acquireSync(): void;
  release(): void;
}

const DEFAULT_TIMEOUT_MS = 10_000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

class FairLock implements BusLock {
  readonly name: string;
  turns = 0;
  syncRequests = 0;
  #held = false;
  /** In order of arrival. */
  readonly #waiters = new Set<() => void>();

  constructor(name: string) {
    this.name = name;
  }

  get contended(): boolean {
    return this.#waiters.size > 0;
  }

  async run<T>(task: () => Awaitable<T>, timeoutMs?: number): Promise<T> {
    checkTask(task);
    const turn = this.acquire(timeoutMs);
    if (turn) await turn;
    try {
      return await task();
    } finally {
      this.release();
    }
  }

  runSync<T>(task: () => T): T {
    checkTask(task);
    this.acquireSync();
    let result: T | undefined;
    try {
      result = task();
    } finally {
      // An async task is still using the bus, mistake or not.
      const release = () => this.release();
      if (result instanceof Promise) result.then(release, release);
      else release();
    }
    if (result instanceof Promise)
      throw sdError('EINVAL', 'the task of runSync returned a promise', 'use run');
    return result;
  }

  acquire(timeoutMs: number = DEFAULT_TIMEOUT_MS): Awaitable<void> {
    if (typeof timeoutMs !== 'number' || !(timeoutMs >= 0 && timeoutMs <= LONGEST_TIMER_MS)) {
      throw sdError('EINVAL', `timeoutMs must be a number from 0 to ${LONGEST_TIMER_MS}`);
    }
    if (this.#held || this.contended) return this.#wait(timeoutMs);
    this.#take();
  }

  // May pass the queue: it is done before any waiter could have run.
  acquireSync(): void {
    this.syncRequests++;
    if (this.#held) {
      throw sdError(
        'EBUSY',
        `bus '${this.name}' is in use, and a blocking call cannot wait for it`,
        'await the running operation first, or use the async API',
      );
    }
    this.#take();
  }

  release(): void {
    if (!this.#held) throw sdError('EINVAL', `bus '${this.name}' was released while nobody held it`);
    this.#held = false;
    if (this.contended) Promise.resolve().then(() => this.#admitNext());
  }

  #take(): void {
    this.#held = true;
    this.turns++;
  }

  #admitNext(): void {
    const [admit] = this.#waiters;
    if (this.#held || !admit) return;
    this.#waiters.delete(admit);
    this.#take();
    admit();
  }

  #wait(timeoutMs: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const admit = () => {
        stopTimer(timer);
        resolve();
      };
      const timer = startTimer(() => {
        this.#waiters.delete(admit);
        const advice = 'look for a missing release, or a task that uses the card while it holds the lock';
        reject(sdError('EBUSY', `bus '${this.name}' was not free within ${timeoutMs} ms`, advice));
      }, timeoutMs);
      this.#waiters.add(admit);
    });
  }
}

function checkTask(task: unknown): void {
  if (typeof task !== 'function') throw sdError('EINVAL', 'task must be a function');
}

/** A lock that nobody can find by its name, and that is collected with its bus. */
export function privateLock(name: string): BusLock {
  return new FairLock(name);
}

// On the global object, so that two copies of the package still share each bus.
const REGISTRY = Symbol.for('sdcard-fs.busLocks');

/** The lock of the bus called `name`, such as 'spi0'. Every caller in this thread gets the same one. */
export function busLock(name: string): BusLock {
  if (typeof name !== 'string' || name === '') {
    throw sdError('EINVAL', "name must be the name of a bus, such as 'spi0'");
  }
  const host = globalThis as { [REGISTRY]?: Map<string, BusLock> };
  host[REGISTRY] ??= new Map();
  const lock = host[REGISTRY].get(name) ?? new FairLock(name);
  host[REGISTRY].set(name, lock);
  return lock;
}
