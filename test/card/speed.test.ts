import { describe, expect, it } from 'vitest';
import { blocks, FACADES, socket, timed } from './rig.ts';

/** Virtual time and calls of the port for one request, once the card's pace is known. */
async function cost({ bus }, job) {
  for (let i = 0; i < 3; i++) await job();
  const before = bus.stats.transfers;
  return { ms: await timed(bus, job), calls: bus.stats.transfers - before };
}

describe.each(FACADES)('%s, on the reference profile', (_, api) => {
  it.each([
    ['read', 2.966, 68],
    ['write', 2.151, 516],
  ])('can %s 256 KiB at %f MB/s', async (method, rate, calls) => {
    const rig = socket(api);
    const card = await rig.open();
    const data = blocks(512);
    const spent = await cost(rig, () => card[method](0, data));
    expect(data.length / spent.ms / 1000).toBeCloseTo(rate, 3);
    expect(spent.calls).toBe(calls);
  });

  it.each([
    ['read', 0.64, 3],
    ['write', 1.41, 4],
  ])('can %s a block within %f ms, from the first on', async (method, ms, calls) => {
    const rig = socket(api);
    const card = await rig.open();
    const data = blocks(1);
    await card.write(0, data);
    const job = () => card[method](0, data);
    for (let i = 0; i < 50; i++) expect(await timed(rig.bus, job)).toBeLessThan(ms);
    expect((await cost(rig, job)).calls).toBe(calls);
  });

  it('does not let the odd slow block lengthen the others', async () => {
    const rig = socket(api);
    const card = await rig.open();
    const data = blocks(512);
    const steady = await cost(rig, () => card.write(0, data));
    rig.sim.quirks = { writeStall: { every: 32, ms: 1 } };
    const uneven = await cost(rig, () => card.write(0, data));
    expect(uneven.ms - steady.ms).toBeLessThan(16 * 1.2);
  });

  it.each([
    [8, 0.3, 900],
    [8, 1, 1760],
    [16, 0.3, 710],
    [16, 1, 1140],
  ])('writes within 5%% of the floor when every %ith block takes %f ms', async (every, ms, calls) => {
    const rig = socket(api);
    const card = await rig.open();
    const data = blocks(512);
    const floor = (await cost(rig, () => card.write(0, data))).ms + (512 / every) * ms;
    // Slow writes first, so that the driver has a long window to unlearn.
    rig.sim.quirks = { writeStall: { every: 1, ms } };
    await card.write(0, data);
    rig.sim.quirks = { writeStall: { every, ms } };
    const paged = await cost(rig, () => card.write(0, data));
    expect(paged.ms / floor).toBeLessThan(1.05);
    expect(paged.calls).toBeLessThanOrEqual(calls);
  });
});
