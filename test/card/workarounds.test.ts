// The quirks that need more than a round trip to show: long runs, long waits, and a neighbour on the bus.
import { SdCard } from 'sdcard-fs';
import { describe, expect, it } from 'vitest';
import { adcOn, pollDuring } from '../shared-bus/neighbours.ts';
import {
  blocks,
  expectCode,
  expectSame,
  FACADES,
  readBlocks,
  roundTrip,
  socket,
  tapped,
  timed,
} from './rig.ts';

const [, api] = FACADES[1];

it.each(['reference', 'paged', 'strict'])('needs none on the %s profile', async (profile) => {
  const { bus, sim, open } = socket(api, { profile });
  const card = await open({ maxHz: 50e6 });
  await roundTrip(card, sim);
  expect([card.workarounds, card.retries, card.hz, bus.violations]).toEqual([[], 0, 50e6, []]);
});

describe('a run that gets nowhere', () => {
  it.each([
    [11, 5000],
    [100, 2000],
    [1000, 1000],
  ])(
    'is shortened on a card that cannot count, with one block in %i spoilt at any clock',
    async (every, ms) => {
      const { bus, sim, open } = socket(api, { quirks: { noWrittenCount: true } });
      const card = await open();
      sim.quirks = { noWrittenCount: true, bitErrors: { aboveHz: 0, every } };
      const data = blocks(2048);
      expect(await timed(bus, () => card.write(0, data))).toBeLessThan(ms);
      expectSame(await readBlocks(sim.store, 0, 2048), data);
      expect([card.hz, bus.violations]).toEqual([25e6, []]);
    },
  );

  it('grows again once the trouble has passed', async () => {
    const { sim, open } = socket(api);
    const card = await open();
    await card.write(0, blocks(2));
    sim.quirks = { refusesMultipleWrite: 'illegal' };
    await card.write(0, blocks(8));
    expect(card.workarounds).toEqual(['single-block-writes']);
    sim.quirks = {};
    await card.write(0, blocks(2048));
    const before = sim.stats.commands.CMD25;
    await card.write(0, blocks(128));
    expect([sim.stats.commands.CMD25 - before, card.workarounds]).toEqual([1, []]);
  });

  it.each([
    [{ bitErrors: { aboveHz: 18e6 } }, ['slower-clock']],
    [{ unwritableBlocks: [0] }, []],
    [{ unwritableBlocks: [1] }, []],
  ])('is not blamed for %j', async (quirks, workarounds) => {
    const { sim, open } = socket(api, { quirks });
    const card = await open();
    if (quirks.bitErrors) await card.write(0, blocks(64));
    else await expectCode(() => card.write(0, blocks(64)), 'EIO');
    const before = sim.stats.commands.CMD25;
    await card.write(100, blocks(64));
    expect([sim.stats.commands.CMD25 - before, card.workarounds]).toEqual([1, workarounds]);
  });
});

describe('chip select during busy', () => {
  const DISLIKES = ['ends-write', 'hides-busy'];

  async function writeBesideAdc(dislikesDeselectWhileBusy, count, options) {
    const quirks = { dislikesDeselectWhileBusy, writeStall: { every: 3, ms: 204 } };
    const { bus, sim } = socket(api, { quirks }, { concurrent: true });
    const card = await SdCard.open({ ...bus.port(sim), ...options });
    const data = blocks(12);
    const write = async () => {
      for (let at = 0; at < 12; at += count)
        await card.write(at, data.subarray(at * 512, (at + count) * 512));
    };
    const job = write();
    const poll = await pollDuring(bus, job, adcOn(bus));
    await job;
    expectSame(await readBlocks(sim.store, 0, 12), data);
    expect([poll.wrong, card.retries, sim.stats.blocksWritten, sim.stats.commands.CMD0]).toEqual([
      0, 0, 12, 1,
    ]);
    return { ...poll, bus, card };
  }

  it.each(FACADES)('stays low in the %s facade while nobody wants the bus', async (_, facade) => {
    const { bus, open } = socket(facade, { profile: 'strict' });
    const card = await open();
    const { selects } = bus.stats;
    await card.write(0, blocks(3));
    // The card's, and the dummy's for the byte that follows.
    expect(bus.stats.selects - selects).toBe(2);
  });

  describe.each([1, 6])('in writes of %i blocks', (count) => {
    it.each(DISLIKES)('rises for a neighbour, and a card that %s loses nothing', async (dislike) => {
      const { longestWaitMs, readings, card } = await writeBesideAdc(dislike, count);
      expect([longestWaitMs <= 2.5, readings > 75]).toEqual([true, true]);
      expect(card.workarounds).toEqual(dislike === 'hides-busy' ? ['poll-after-deselect'] : []);
    });

    it.each(DISLIKES)('never rises with holdWhileBusy, on a card that %s', async (dislike) => {
      const { longestWaitMs, bus, card } = await writeBesideAdc(dislike, count, { holdWhileBusy: true });
      expect([longestWaitMs > 190, bus.violations, card.workarounds]).toEqual([true, [], []]);
    });
  });

  describe.each([1, 6])('beside a blocking neighbour, in a write of %i blocks,', (count) => {
    /** The longest that the neighbour is refused during a stall, when it asks every 0.3 ms. */
    async function longestRefusalMs(dislikesDeselectWhileBusy, { knownBefore, ...options }) {
      const quirks = { dislikesDeselectWhileBusy, writeStall: { every: count, ms: 204 } };
      const { bus, sim } = socket(api, { quirks }, { concurrent: true });
      const card = await SdCard.open({ ...bus.port(sim), ...options });
      if (knownBefore) bus.lock.runSync(() => {});
      const writing = card.write(0, blocks(count));
      await bus.clock.sleep(30);
      let longest = 0;
      for (let i = 0, servedAt = bus.clock.now(); i < 200; i++) {
        try {
          servedAt = bus.lock.runSync(() => bus.clock.now());
        } catch (error) {
          expect(error.code).toBe('EBUSY');
        }
        await bus.clock.sleep(0.3);
        longest = Math.max(longest, bus.clock.now() - servedAt);
      }
      await writing;
      expectSame(await readBlocks(sim.store, 0, count), blocks(count));
      return longest;
    }

    it.each([undefined, ...DISLIKES])('rises between polls (dislike: %s)', async (dislike) => {
      expect(await longestRefusalMs(dislike, { knownBefore: true })).toBeLessThan(1.5);
    });

    it('rises once the neighbour has been refused', async () => {
      expect(await longestRefusalMs(undefined, {})).toBeLessThan(2.5);
    });

    it('never rises with holdWhileBusy', async () => {
      const options = { knownBefore: true, holdWhileBusy: true };
      expect(await longestRefusalMs(undefined, options)).toBeGreaterThan(59);
    });
  });

  it('names a bad holdWhileBusy', async () => {
    await expectCode(() => socket(api).open({ holdWhileBusy: 1 }), 'EINVAL', 'holdWhileBusy');
  });
});

describe('a card that may be programming', () => {
  async function slowWrite(ms, quirks) {
    const rig = socket(api, { profile: 'strict', quirks });
    const card = await rig.open();
    rig.sim.quirks = { ...quirks, writeStall: { every: 2, ms } };
    await card.write(6, blocks(1));
    return { ...rig, card };
  }

  it('is not reset with no pull-up, where 4.5 s of busy looks like an empty socket', async () => {
    const { bus, sim, card } = await slowWrite(4500, { noPullUp: true });
    await card.write(7, blocks(1));
    expectSame(await readBlocks(sim.store, 7, 1), blocks(1));
    expect(bus.violations).toEqual([]);
  });

  it('is not reset when it hides busy after a deadline', async () => {
    const { card } = await slowWrite(4500, { dislikesDeselectWhileBusy: 'hides-busy' });
    await expectCode(() => card.write(7, blocks(1)), 'ETIMEDOUT');
    expectSame(await readBlocks(card, 7, 1), blocks(1));
  });

  it('is not reset by later calls while it shows busy', async () => {
    const { bus, card } = await slowWrite(11_000, {});
    await expectCode(() => card.write(7, blocks(1)), 'ETIMEDOUT', 'busy for over');
    for (let i = 0; i < 2; i++) await expectCode(() => readBlocks(card, 7, 1), 'ETIMEDOUT', 'earlier write');
    expectSame(await readBlocks(card, 7, 1), blocks(1));
    expect(bus.violations).toEqual([]);
  });

  it('is reset in the end if it has hung', async () => {
    const { bus, card } = await slowWrite(1e9, {});
    await expectCode(() => card.write(7, blocks(1)), 'ETIMEDOUT');
    bus.clock.sleep(30_000);
    expectSame(await readBlocks(card, 6, 1), blocks(1));
  });
});

describe('a silent socket', () => {
  it('is tried for as long as timeouts.start asks', async () => {
    const quirks = { silentAfterPowerMs: 2000 };
    await expectCode(socket(api, { quirks }).open, 'ENOMEDIUM');
    const { sim, open } = socket(api, { quirks });
    const card = await open({ timeouts: { start: 2500 } });
    sim.remove();
    sim.insert();
    await roundTrip(card, sim);
  });

  it.each([false, true])('is given up within 0.7 s by default (no pull-up: %s)', async (noPullUp) => {
    const { bus, sim, open } = socket(api, { quirks: { noPullUp } });
    sim.remove();
    expect(await timed(bus, () => expectCode(open, 'ENOMEDIUM'))).toBeLessThan(700);
  });
});

describe('the CRC of data', () => {
  it.each([undefined, 'always'])(
    'is kept when only registers lack one (refusesCrc: %s)',
    async (refusesCrc) => {
      const quirks = { wrongDataCrc: 'registers', refusesCrc };
      const { sim, open } = socket(api, { quirks });
      sim.store.write(0, blocks(40));
      const card = await open();
      sim.quirks = { ...quirks, bitErrors: { aboveHz: 0, every: 7 } };
      expectSame(await readBlocks(card, 0, 40), blocks(40));
      expect([card.crc, card.retries > 0]).toEqual([refusesCrc ? 'reads' : 'on', true]);
    },
  );

  it('is not wasted when a late refusal looks like an acceptance, on a card that cannot count', async () => {
    const bitErrors = { aboveHz: 1e6, every: 7 };
    const quirks = { noWrittenCount: true, shiftedWriteResponse: 1, writeResponseBits: 6, bitErrors };
    const { sim, open } = socket(api, { quirks });
    await roundTrip(await open(), sim);
    expect(sim.exercised.noWrittenCount).toBeGreaterThan(0);
  });

  it('is not given up because noise spoils the CSD three times', async () => {
    const { bus, sim, open } = socket(api, { quirks: { refusesCrc: 'always' } });
    let spoilt = 0;
    const device = tapped(bus.port(sim).device, (tx, rx) => {
      if (tx[1] === 0x49 && spoilt < 3) rx[rx.indexOf(0xfe) + 8] ^= 1 << spoilt++;
    });
    const card = await open({ device });
    expect([card.crc, card.blockCount, spoilt]).toEqual(['reads', sim.blockCount, 3]);
  });
});

it('waits before each command for a card that goes busy after a read', async () => {
  const { bus, sim, open } = socket(api);
  const { device } = bus.port(sim);
  let [reading, busyUntil] = [false, 0];
  const slow = {
    ...device,
    transfer(tx, rx, hz) {
      const busy = bus.clock.now() < busyUntil;
      device.transfer(busy ? new Uint8Array(tx.length).fill(0xff) : tx, rx, hz);
      if (busy) rx.fill(0);
      else reading ||= tx[1] === 0x51;
    },
    deselect() {
      if (reading) busyUntil = bus.clock.now() + 2;
      reading = false;
      device.deselect();
    },
  };
  const card = await open({ device: slow });
  await roundTrip(card, sim);
  expect([card.retries, card.workarounds, card.hz]).toEqual([1, ['wait-for-ready'], 25e6]);
});
