import { beforeEach, expect, vi } from 'vitest';
import { rig } from './rig.ts';

// The simulator that --sim builds gets its faults from here, and leaves itself here to be looked at.
const hoisted = vi.hoisted(() => ({}));
export const sim = hoisted;
vi.mock('../../sim/index.ts', async (original) => {
  const real = await original();
  class SimCard extends real.SimCard {
    constructor(options) {
      super({ ...options, ...hoisted.cardOptions });
      hoisted.card = this;
    }
  }
  class SimBus extends real.SimBus {
    constructor() {
      super(hoisted.busOptions);
      hoisted.bus = this;
    }

    port(card) {
      const port = super.port(card);
      const transfer = (...args) => {
        hoisted.onTransfer?.(card);
        return port.device.transfer(...args);
      };
      return { ...port, device: { ...port.device, transfer } };
    }
  }
  return { ...real, SimCard, SimBus };
});

beforeEach(() => {
  for (const key of Object.keys(sim)) delete sim[key];
});

export const onSim = (files, options) => rig(files, { target: '--sim', ...options });
export const quirks = (settings) => ({ cardOptions: { quirks: settings } });

/** Runs `action` once, as soon as the card's count of `stat` reaches `count`. */
export function when(stat, count, action) {
  sim.onTransfer = (card) => {
    if (card.stats[stat] < count) return;
    sim.onTransfer = undefined;
    action(card);
  };
}

export function expectNothingWritten() {
  const changing = Object.keys(sim.card.stats.commands).filter((name) => /^CMD(24|25|32|33|38)$/.test(name));
  expect([changing, sim.card.stats.blocksWritten]).toEqual([[], 0]);
}
