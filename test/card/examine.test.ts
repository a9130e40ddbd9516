import { expect, it } from 'vitest';
import { examineCard } from '../../src/facade/card/examine.ts';
import { blocks, FACADES, socket } from './rig.ts';

const ALL_STEPS = ['reset', 'power-up', 'registers', 'speed'];

async function examine(cardOptions, busOptions = {}, options = {}) {
  const { bus, sim } = socket(FACADES[0][1], cardOptions, busOptions);
  sim.store.write(0, blocks(16));
  const result = await examineCard({ ...bus.port(sim), ...options });
  expect(sim.stats.blocksWritten).toBe(0);
  return result;
}

it.each([
  [{}, { misoStuck: 'high' }, { step: 'reset', code: 'ENOMEDIUM', symptom: 'miso-high' }],
  [{}, { misoStuck: 'low' }, { step: 'reset', code: 'ENOMEDIUM', symptom: 'miso-low' }],
  [{ quirks: { missesReset: { times: 999, answer: 'junk' } } }, {}, { step: 'reset', symptom: 'noise' }],
  [{ quirks: { missesReset: { times: 999, answer: 'idle' } } }, {}, { step: 'reset', symptom: 'no-echo' }],
  [{ quirks: { slowStartMs: 9000 } }, {}, { step: 'power-up', code: 'ETIMEDOUT' }],
  [{ quirks: { zeroOcr: true } }, {}, { step: 'power-up', code: 'ENOMEDIUM' }],
  [{ locked: true }, {}, { step: 'registers', code: 'EACCES' }],
  [{ quirks: { bitErrors: { aboveHz: 0 } } }, {}, { step: 'registers', code: 'EIO' }],
  [{ quirks: { unreadableBlocks: [0, 2048, 8192] } }, {}, { step: 'speed', code: 'EIO' }],
  [{ quirks: { readStall: { every: 1, ms: 2000 } } }, {}, { step: 'speed', code: 'ETIMEDOUT' }],
])('stops at the first failure of %j on %j', async (card, bus, expected) => {
  const { passed, failure, cleanHz } = await examine(card, bus);
  expect(failure).toMatchObject(expected);
  expect([passed, cleanHz]).toEqual([ALL_STEPS.slice(0, ALL_STEPS.indexOf(expected.step)), undefined]);
});

it.each([
  [{}, {}, 25e6],
  [{}, { maxHz: 50e6 }, 50e6],
  [{ bitErrors: { aboveHz: 18e6 } }, { maxHz: 50e6 }, 16e6],
  [{ bitErrors: { aboveHz: 5e6, every: 100 } }, {}, 4e6],
  [{ bitErrors: { aboveHz: 18e6 } }, { crc: false }, 16e6],
  [{ unreadableBlocks: [3] }, {}, 25e6],
])('finds the fastest clean clock for %j with %j', async (quirks, options, hz) => {
  const { passed, failure, trials, cleanHz } = await examine({ quirks }, {}, options);
  expect([passed, failure, cleanHz]).toEqual([ALL_STEPS, undefined, hz]);
  expect(trials.filter(({ faults }) => faults === 0)).toEqual([trials.at(-1)]);
});

it('reads less through a slow port', async () => {
  const { bus, sim } = socket(FACADES[0][1], {}, { maxHz: 40_000 });
  expect((await examineCard(bus.port(sim))).cleanHz).toBe(25e6);
  expect(sim.stats.blocksRead).toBe(32);
});
