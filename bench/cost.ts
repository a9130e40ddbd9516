// What some work costs on a simulated card, in virtual time and in commands.
import type { SimBus, SimCard, SimStore } from 'sdcard-fs/sim';

export interface Cost {
  seconds: number;
  /** Calls of the port's `transfer`. */
  transfers: number;
  /** Commands that read blocks, and commands that write them. */
  reads: number;
  writes: number;
  blocksRead: number;
}

/** Returns a function that gives the cost of all that has happened since. */
export function startMeter(bus: SimBus, card: SimCard<SimStore>): () => Cost {
  const sent = (name: string): number => card.stats.commands[name] ?? 0;
  const read = (): number[] => [
    bus.clock.now() / 1000,
    bus.stats.transfers,
    sent('CMD17') + sent('CMD18'),
    sent('CMD24') + sent('CMD25'),
    card.stats.blocksRead,
  ];
  const start = read();
  return () => {
    const [seconds, transfers, reads, writes, blocksRead] = read().map((now, index) => now - start[index]);
    return { seconds, transfers, reads, writes, blocksRead };
  };
}
