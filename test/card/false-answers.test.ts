// Answers that mislead, from noise or from a card that gets wrong what the plainest driver never asks.
import { describe, expect, it } from 'vitest';
import { frame } from '../sim/raw-host.ts';
import { blocks, expectSame, FACADES, readBlocks, roundTrip, socket, tapped } from './rig.ts';

const [, api] = FACADES[1];
/** Where the simulated card's R1 falls in a command's transfer. */
const R1 = 8;
const commandIn = (tx) => (tx[0] === 0xff && tx[1] >> 6 === 1 ? tx[1] & 63 : undefined);

function wired(cardOptions) {
  const rig = socket(api, cardOptions);
  return { ...rig, device: rig.bus.port(rig.sim).device };
}

it.each([
  ['locked', 0x01],
  ['write-protected', 0x20],
])('does not call a card %s because of noise in its status', async (_, bit) => {
  const { sim, open, device } = wired();
  const card = await open({
    device: tapped(device, (tx, rx, hz) => {
      if (commandIn(tx) === 13 && hz > 18e6) rx[R1 + 1] ^= bit;
    }),
  });
  await roundTrip(card, sim);
  expect(card.hz).toBe(17.5e6);
});

it('does without a status that always comes with an error', async () => {
  const { sim, open, device } = wired();
  const card = await open({
    device: tapped(device, (tx, rx) => {
      if (commandIn(tx) === 13) rx.set([0x40, 0xff], R1);
    }),
  });
  await roundTrip(card, sim);
  expect(card.workarounds).toEqual(['no-status']);
});

it.each([1, 2])('keeps the CRC on when a lost token turns %i blocks into commands', async (count) => {
  const { sim, open, device } = wired();
  const data = Buffer.alloc(count * 512, 0xff);
  data.set(frame(59, 0), 100);
  // The first token is lost, and the block that is sent in its stead has a wrong bit.
  const spoiltBytes = [0, 300];
  const noisy = {
    ...device,
    transfer(tx, rx, hz) {
      const sent = tx.slice();
      if ((tx[0] === 0xfe || tx[0] === 0xfc) && spoiltBytes.length) sent[spoiltBytes.shift()] ^= 0x10;
      device.transfer(sent, rx, hz);
    },
  };
  await (await open({ device: noisy })).write(0, data);
  expectSame(await readBlocks(sim.store, 0, count), data);
  expect(spoiltBytes).toEqual([]);
});

it.each([0, 1])('reads single blocks from a card that goes silent after %i of a run', async (count) => {
  const { sim, open, device } = wired({ timing: { readUs: 0 } });
  let bytesLeft = Number.POSITIVE_INFINITY;
  const card = await open({
    device: tapped(device, (tx, rx) => {
      const index = commandIn(tx);
      if (index !== undefined) bytesLeft = index === 18 ? R1 + 1 + count * 517 : Number.POSITIVE_INFINITY;
      rx.fill(0xff, Math.max(bytesLeft, 0));
      bytesLeft -= rx.length;
    }),
  });
  await roundTrip(card, sim);
  expect([card.workarounds, card.hz]).toEqual([['single-block-reads'], 25e6]);
});

describe('a count of written blocks', () => {
  const MISCOUNTS = [
    ['never comes', (register) => register.fill(0xff)],
    ['is always zero', (register) => register.set([0xfe, 0, 0, 0, 0, 0, 0])],
    ['is no count', (register) => register.set([0xfe, 0, 0, 2, 0, 0x66, 0x62])],
  ];

  it.each(MISCOUNTS)('that %s does not fail a write that is merely in doubt', async (_, miscount) => {
    const { sim, open, device } = wired({ quirks: { needsDeselectAfterWrite: 'silent' } });
    const card = await open({
      device: tapped(device, (tx, rx) => {
        if (commandIn(tx) === 22) miscount(rx.subarray(rx.indexOf(0xfe)));
      }),
    });
    await card.write(0, blocks(1));
    expectSame(await readBlocks(sim.store, 0, 1), blocks(1));
    expect([card.retries, sim.stats.commands.ACMD22]).toEqual([0, 1]);
  });

  it.each(MISCOUNTS)('that %s does not hide a block lost before a refusal', async (_, miscount) => {
    const { sim, open, device } = wired({ quirks: { unprogrammableBlocks: [2] } });
    const card = await open({
      device: tapped(device, (tx, rx) => {
        if (commandIn(tx) === 22) miscount(rx.subarray(rx.indexOf(0xfe)));
        if (commandIn(tx) === 13) rx[R1 + 1] = 0;
        if (tx[0] === 0xfc && (rx[515] & 0x1f) !== 5) sim.quirks = {};
      }),
    });
    await card.write(0, blocks(6));
    expectSame(await readBlocks(sim.store, 0, 6), blocks(6));
  });
});

it('does not take the answer to a stray command for the acceptance of a block', async () => {
  const { sim, open, device } = wired();
  let lost = false;
  const noisy = {
    ...device,
    transfer(tx, rx, hz) {
      if (lost || tx[0] !== 0xfe) return device.transfer(tx, rx, hz);
      lost = true;
      device.transfer(new Uint8Array(tx.length).fill(0xff), rx, hz);
      // "Address error, CRC error". Five bits late, it reads as "accepted" and the start of busy.
      rx[516] = 0x28;
    },
  };
  await (await open({ device: noisy })).write(0, blocks(1));
  expectSame(await readBlocks(sim.store, 0, 1), blocks(1));
});

it('ends a read whose CMD12 was lost, though blocks of zeros pass for its answer and for busy', async () => {
  const { sim, open, device } = wired({ timing: { streamGapBytes: 1 } });
  let losing = false;
  const noisy = {
    ...device,
    transfer(tx, rx, hz) {
      const lost = losing && commandIn(tx) === 12;
      if (lost) losing = false;
      device.transfer(lost ? new Uint8Array(tx.length).fill(0xff) : tx, rx, hz);
    },
  };
  const card = await open({ device: noisy, timeouts: { write: 100 } });
  losing = true;
  expectSame(await readBlocks(card, 0, 2), Buffer.alloc(1024));
  await roundTrip(card, sim);
  expect([losing, sim.stats.commands.CMD0]).toEqual([false, 1]);
});
