// The whole stack, on a simulated card that loses power in the middle of a command or a block.
import { mount, SdCard } from 'sdcard-fs/blocking';
import { SimBus, SimCard } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { describeWith, scratchDirectory } from '../support/tools.ts';
import { at, judgeRepair, look } from './judge.ts';
import { CLOCK, prepare } from './record.ts';
import { Walker } from './steps.ts';
import { TestCard } from './test-card.ts';
import { assertInSomeWorld, snapshot } from './world.ts';

const WORKLOAD = {
  setup: [['writeFile', '/config', 700]],
  steps: [
    ['writeFile', '/config', 1200],
    ['appendFile', '/log', 100],
    ['appendFile', '/log', 50],
    ['closeVolume'],
  ],
};

/** Runs the workload until the power goes. Returns undefined if it finishes first. */
function runUntil({ start, world, seed }, stopPoint) {
  const store = start.with();
  const sim = new SimCard({ store });
  const bus = new SimBus();
  const walker = new Walker(mount(SdCard.open(bus.port(sim)), CLOCK), world, seed);
  bus.cutPower(stopPoint);
  try {
    for (const step of WORKLOAD.steps) walker.take(step);
    return undefined;
  } catch (error) {
    expect(error.code).toBe('EIO');
  }
  expect(() => walker.volume.close()).toThrow();
  bus.restart();
  using restarted = mount(SdCard.open(bus.port(sim)), { readOnly: true });
  assertInSomeWorld(walker.during, snapshot(restarted), 'through the restarted card');
  return { store, worlds: walker.during };
}

describeWith(['dosfstools', 'exfatprogs'], 'a power cut on the bus', () => {
  it.each([
    ['fat16', 'afterBlocks', 1],
    ['exfat', 'afterBlocks', 1],
    // A prime, so that the cuts fall on ever different bytes of frames, data and busy signals.
    ['fat16', 'afterBytes', 211],
    ['exfat', 'afterBytes', 211],
  ])('keeps the promise on %s, %s in steps of %i', (type, unit, stride) => {
    const card = TestCard.formatted(type, scratchDirectory());
    const prepared = prepare(card, WORKLOAD);
    const repaired = new Set();
    for (let count = stride; ; count += stride) {
      const cut = at(`${unit} ${count}`, () => runUntil(prepared, { [unit]: count }));
      if (!cut) break;
      if (repaired.has(cut.store.log.length)) continue;
      repaired.add(cut.store.log.length);
      assertInSomeWorld(cut.worlds, look(cut.store).found, `${unit} ${count}`);
      judgeRepair(card, cut.store, cut.worlds, `${unit} ${count}`);
    }
    expect(repaired.size).toBeGreaterThan(10);
  });
});
