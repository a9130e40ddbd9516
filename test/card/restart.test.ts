import { SdCard } from 'sdcard-fs/blocking';
import { MemoryDevice, SimBus, SimCard } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { blocks } from './rig.ts';

const FIRST = 4;
const SPAN = 12;
// Short waits keep the count of bytes down, and leave every state of the card in it.
const timing = { readUs: 10, writeUs: 20, streamWriteUs: 5 };
const stubborn = { finishesRead: true, finishesWrite: true, lateBusy: true, needsIdleByte: 'ignore' };
const old = blocks(SPAN, 1);
const fresh = blocks(2, 2);
const blockOf = (bytes, index) => bytes.subarray(index * 512, (index + 1) * 512);

/** The strict profile is slow, so past the command it is only sampled, unless CARD_SWEEP=full. */
const stepAfter = (byte) => (process.env.CARD_SWEEP === 'full' || byte < 30 ? 1 : 23);

/** Kills `job` at each of its bytes in turn, starts the card again, and has `judge` look at the card's content. */
function killEverywhere({ profile, quirks, crc, content }, job, judge) {
  const store = new MemoryDevice(2048);
  const sim = new SimCard({ store, quirks, ...(profile ? { profile, timing: { readUs: 10 } } : { timing }) });
  const bus = new SimBus();
  const after = Buffer.alloc(SPAN * 512);
  let card = SdCard.open({ ...bus.port(sim), crc });
  for (let afterBytes = 0; ; afterBytes += profile ? stepAfter(afterBytes) : 1) {
    store.write(0, content);
    bus.crash({ afterBytes });
    try {
      job(card);
      return afterBytes;
    } catch (error) {
      if (bus.running) throw error;
    }
    bus.restart();
    card = SdCard.open({ ...bus.port(sim), crc });
    card.read(0, after);
    if (!judge(after) || store.allocatedBytes > 8192)
      throw new Error(`harm from a kill at byte ${afterBytes}`);
    if (bus.violations.some(({ kind }) => kind === 'sent-while-busy')) {
      throw new Error(`a busy card was disturbed after a kill at byte ${afterBytes}`);
    }
    bus.violations.length = 0;
  }
}

describe.each([1, 2])('a program killed at any byte, with %i blocks in hand,', (count) => {
  it.each([
    ['any data', {}, old],
    ['any data, on the strict profile', {}, old, 'strict'],
    ['blocks that look like an answer, on the strict profile', {}, Buffer.alloc(SPAN * 512, 1), 'strict'],
    ['blocks that look like busy, on the strict profile', {}, Buffer.alloc(SPAN * 512), 'strict'],
    ['blocks that look like an answer, on a stubborn card', stubborn, Buffer.alloc(SPAN * 512, 1)],
    ['blocks that look like busy, on a stubborn card', stubborn, Buffer.alloc(SPAN * 512)],
  ])('can be restarted after a read of %s', (_, quirks, content, profile) => {
    const job = (card) => card.read(FIRST, new Uint8Array(count * 512));
    const kills = killEverywhere({ profile, quirks, crc: true, content }, job, (after) =>
      after.equals(content),
    );
    expect(kills).toBeGreaterThan(count * 515);
  });

  it.each([
    ['an ordinary card', {}, true],
    ['a stubborn card', stubborn, true],
    ['a stubborn card with the CRC off', stubborn, false],
    ['the strict profile', {}, true, 'strict'],
    ['the strict profile with no pull-up', { noPullUp: true }, true, 'strict'],
    ['the strict profile with the CRC off', {}, false, 'strict'],
  ])('can be restarted after a write to %s', (_, quirks, crc, profile) => {
    const job = (card) => card.write(FIRST, fresh.subarray(0, count * 512));
    const isSound = (after, index) => {
      if (blockOf(after, index).equals(blockOf(old, index))) return true;
      if (index < FIRST || index >= FIRST + count) return false;
      // Only a CRC lets the card refuse the block that was cut short.
      return !crc || blockOf(after, index).equals(blockOf(fresh, index - FIRST));
    };
    const judge = (after) => Array.from({ length: SPAN }, (_, index) => isSound(after, index)).every(Boolean);
    expect(killEverywhere({ profile, quirks, crc, content: old }, job, judge)).toBeGreaterThan(count * 515);
  });
});

it.each([{ quirks: stubborn }, { profile: 'strict' }])(
  'can be restarted at any byte of a start-up: %#',
  (options) => {
    const sim = new SimCard(options);
    const bus = new SimBus();
    SdCard.open(bus.port(sim));
    // A card that has had power for a while starts sooner.
    const cold = bus.stats.bytes;
    SdCard.open(bus.port(sim));
    for (
      let afterBytes = 0, total = bus.stats.bytes - cold;
      afterBytes < total;
      afterBytes += options.profile ? stepAfter(afterBytes) : 1
    ) {
      bus.crash({ afterBytes });
      expect(() => SdCard.open(bus.port(sim))).toThrow('simulated crash');
      bus.restart();
      expect(SdCard.open(bus.port(sim)).blockCount).toBe(sim.blockCount);
    }
  },
);

it.each([
  [450, false],
  [2900, false],
  [450, true],
  [2900, true, { start: 3000 }],
])('lets a card program for %i ms before it resets it (no pull-up: %s)', (ms, noPullUp, timeouts) => {
  const sim = new SimCard({ quirks: { writeStall: { every: 1, ms }, noPullUp } });
  const bus = new SimBus();
  const card = SdCard.open(bus.port(sim));
  bus.crash({ afterBytes: 600 });
  expect(() => card.write(FIRST, blockOf(fresh, 0))).toThrow('simulated crash');
  bus.restart();
  SdCard.open({ ...bus.port(sim), timeouts });
  expect([sim.stats.blocksWritten, bus.violations]).toEqual([1, []]);
});
