import { setAlarm } from '../bus/clock.ts';
import type { Clock } from '../bus/types.ts';

/** One listener serves every log, since Node warns of more than ten. */
const exitHandlers = new Set<() => void>();

function beforeExit(): void {
  for (const handler of exitHandlers) handler();
}

/** A timer that keeps no process alive. If the process runs out of work while it is set, `onExit` is called. */
export class Alarm {
  readonly #clock: Clock;
  readonly #ring: () => void;
  readonly #onExit: () => void;
  #cancel: (() => void) | undefined;

  /** `ring` has to clear the alarm. */
  constructor(clock: Clock, ring: () => void, onExit: () => void) {
    this.#clock = clock;
    this.#ring = ring;
    this.#onExit = onExit;
  }

  /** Does nothing if it is set already. */
  set(ms: number): void {
    if (this.#cancel) return;
    this.#cancel = setAlarm(this.#clock, ms, this.#ring);
    if (exitHandlers.size === 0) process.on('beforeExit', beforeExit);
    exitHandlers.add(this.#onExit);
  }

  clear(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    if (exitHandlers.delete(this.#onExit) && exitHandlers.size === 0) process.off('beforeExit', beforeExit);
  }
}
