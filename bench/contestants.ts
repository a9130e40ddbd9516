import * as promises from 'sdcard-fs';
import * as blocking from 'sdcard-fs/blocking';
import type { SimCardProfile } from 'sdcard-fs/sim';
import type { SpiPort } from '../src/bus/port.ts';
import type { Awaitable } from '../src/io/operation.ts';
import { FATFS_BYTES, loadFatFs } from './fatfs.ts';
import type { Files } from './files.ts';
import { PollingCard } from './polling-card.ts';

export interface Contestant {
  name: string;
  /** Microseconds for each transfer call, if not those of the reference profile. */
  transferUs?: number;
  /** The card, if not the reference one. */
  profile?: SimCardProfile;
  /** For memory that the JavaScript heap does not show; NaN if it cannot be measured here. */
  memoryBytes?: number;
  /** Starts the card, which is not measured, and returns the way to mount it. */
  start(port: SpiPort): Awaitable<() => Awaitable<Files>>;
}

export const BLOCKING: Contestant = {
  name: 'sdcard-fs',
  start(port) {
    const card = blocking.SdCard.open(port);
    return () => blocking.mount(card);
  },
};

export const ASYNC: Contestant = {
  name: 'sdcard-fs, async',
  async start(port) {
    const card = await promises.SdCard.open(port);
    return () => promises.mount(card);
  },
};

export const POLLING: Contestant = {
  name: 'Polling by the byte',
  start(port) {
    const card = new PollingCard(port, blocking.SdCard.open(port).blockCount);
    return () => blocking.mount(card);
  },
};

export async function fatFs(): Promise<Contestant> {
  const mountFatFs = await loadFatFs();
  return {
    name: 'FatFs',
    memoryBytes: FATFS_BYTES,
    start(port) {
      const card = blocking.SdCard.open(port);
      return () => mountFatFs(card);
    },
  };
}

export function withCache(cacheBlocks: number): Contestant {
  return {
    name: `With ${cacheBlocks} blocks of cache`,
    start(port) {
      const card = blocking.SdCard.open(port);
      return () => blocking.mount(card, { cacheBlocks });
    },
  };
}

export function withCallCost(transferUs: number): Contestant {
  return { ...BLOCKING, name: `${transferUs} µs a call`, transferUs };
}
