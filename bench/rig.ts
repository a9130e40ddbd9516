import { type FormatOptions, format, SdCard } from 'sdcard-fs/blocking';
import { MemoryDevice, SimBus, SimCard, type SimCardOptions } from 'sdcard-fs/sim';
import { BLOCK_SIZE } from '../src/block/device.ts';
import { type Cost, startMeter } from './cost.ts';

export function formatted(bytes: number, options?: FormatOptions): MemoryDevice {
  const store = new MemoryDevice(bytes / BLOCK_SIZE);
  format(store, options);
  return store;
}

/** A simulated card that has been started, and the way to measure work on it. */
export function startCard(options: SimCardOptions): { card: SdCard; measure(work: () => unknown): Cost } {
  const bus = new SimBus();
  const sim = new SimCard(options);
  return {
    card: SdCard.open(bus.port(sim)),
    measure(work) {
      const meter = startMeter(bus, sim);
      work();
      return meter();
    },
  };
}
