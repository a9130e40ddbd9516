import type { Awaitable } from '../io/operation.ts';

/** One chip select on an SPI bus, in mode 0. */
export interface SpiDevice {
  /** Bytes per `transfer` call. Default 4096. */
  readonly maxTransfer?: number;
  /** Pulls chip select low, until `deselect`. */
  select(): Awaitable<void>;
  /** Sends `tx` and fills `rx`, which have equal lengths, at no more than `hz`. */
  transfer(tx: Uint8Array, rx: Uint8Array, hz: number): Awaitable<void>;
  deselect(): Awaitable<void>;
}

/** Monotonic time, in milliseconds. */
export interface Clock {
  now(): number;
  sleep(ms: number): Awaitable<void>;
  /**
   * Calls `ring` once `ms` have passed, and returns a function that cancels that. Unlike `sleep`, it makes
   * neither the process nor the clock go on. Without it, a real timer polls `now`.
   */
  alarm?(ms: number, ring: () => void): () => void;
}
