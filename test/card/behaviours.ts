import { expect } from 'vitest';
import { frame } from '../sim/raw-host.ts';
import { blocks, expectCode, readBlocks, roundTrip } from './rig.ts';

const MIB = 1024 * 1024;
const SHIFTS = [1, 2, 3, 4, 5, 6, 7];
const each = (name, values) => values.map((value) => ({ [name]: value }));

/**
 * What real cards are reported to do, or may do by the specification. Each has variants: quirks of the simulated card.
 * The card must start and move data with no setting and no violation, and the quirks must have come into play.
 *
 * - `card`: further options for the simulated card.
 * - `before`: runs ahead of the start-up. `after`: runs once the data has been moved.
 * - `instead`: the whole test, for a card that cannot work.
 * - `retries`: finding the quirk out takes retries. `workarounds`: what the card then reports in use.
 * - `alone`: it is left out of the combinations.
 * - `avoided`: the driver never gives the quirk its chance, so `after` proves it on the bare wire.
 */
export const BEHAVIOURS = [
  {
    name: 'misses its first resets',
    variants: ['nothing', 'junk', 'ready', 'idle'].flatMap((answer) =>
      [1, 3].map((times) => ({ missesReset: { times, answer } })),
    ),
  },
  { name: 'holds MISO low until it is reset', variants: [{ lowUntilReset: true }] },
  {
    name: 'goes on with the read of a program that died',
    variants: [{ finishesRead: true }],
    before: (rig) => dieDuring(rig, (card) => readBlocks(card, 100, 8)),
  },
  {
    name: 'goes on with the write of a program that died',
    variants: [{ finishesWrite: true }],
    before: (rig) => dieDuring(rig, (card) => card.write(100, blocks(8))),
  },
  { name: 'needs its wake-up clocks', variants: [{ needsWakeClocks: true }] },
  { name: 'always checks command CRCs', variants: each('checksCommandCrc', ['crc-error', 'illegal']) },
  {
    name: 'refuses to turn CRCs on',
    variants: [...each('refusesCrc', ['once', 'always']), { refusesCrc: 'always', omitsDataCrc: true }],
    after({ card, sim: { quirks } }) {
      const refused = quirks.omitsDataCrc ? 'off' : 'reads';
      expect(card.crc).toBe(quirks.refusesCrc === 'once' ? 'on' : refused);
    },
  },
  { name: 'is strict about the argument of ACMD41', variants: [{ strictStartArgument: true }] },
  { name: 'is slow to power up', variants: each('slowStartMs', [400, 1500, 2900]) },
  { name: 'looks idle in its answer to CMD58', variants: [{ idleBitWithOcr: true }, { lateOcr: true }] },
  { name: 'answers early or late', variants: each('responseDelay', [0, 8, 14, 18, 30]) },
  {
    name: 'answers out of step with the bytes',
    variants: SHIFTS.flatMap((bits) => [
      { shiftedResponse: bits },
      { shiftedData: bits },
      { shiftedWriteResponse: bits },
      { shiftedResponse: bits, shiftedData: bits, shiftedWriteResponse: bits },
    ]),
  },
  {
    name: 'has no gap, or a zero, before its data',
    variants: [
      { noTokenGap: true },
      { zeroBeforeRegister: true },
      { noTokenGap: true, zeroBeforeRegister: true },
      { shiftedResponse: 1, zeroBeforeRegister: true },
    ],
  },
  { name: 'needs an idle byte before a command', variants: each('needsIdleByte', ['ignore', 'illegal']) },
  { name: 'drops a read when it is deselected', variants: [{ dropsReadOnDeselect: true }] },
  {
    name: 'needs MOSI high',
    variants: [{ needsMosiHigh: true }, { upsetByOtherTraffic: true }],
    async after({ bus, card }) {
      const other = bus.attach({ name: 'another chip', exchange() {} });
      bus.lock.runSync(() => {
        other.select();
        other.transfer(new Uint8Array(50), new Uint8Array(50), 1e6);
        other.deselect();
      });
      await readBlocks(card, 0, 1);
    },
  },
  { name: 'holds MISO after a deselect', variants: [{ holdsMiso: true }] },
  {
    name: 'sends junk after CMD12',
    variants: each('junkAfterStop', [[0x7f], [0x3f], [0x00], [0x3f, 0x7f, 0x7f, 0x7f]]),
  },
  {
    name: 'fails when a multi-block read reaches its end',
    variants: each('lastBlockTrouble', ['out-of-range', 'bad-crc', 'hang']),
    avoided: true,
    after: streamLastBlock,
  },
  { name: 'goes busy a byte after the stop token', variants: [{ lateBusy: true }] },
  {
    name: 'stalls far beyond the specification',
    variants: [
      { writeStall: { every: 9, ms: 900 } },
      { writeStall: { every: 1, ms: 2000 } },
      { readStall: { every: 7, ms: 500 } },
    ],
  },
  {
    name: 'makes bit errors at speed',
    variants: [
      { bitErrors: { aboveHz: 18e6 } },
      { bitErrors: { aboveHz: 18e6, every: 5 } },
      ...[0, 2, 4, 6].map((writeResponseBits) => ({ bitErrors: { aboveHz: 18e6 }, writeResponseBits })),
    ],
    retries: true,
    after: ({ card }) => expect(card.hz).toBe(17.5e6),
  },
  {
    name: 'browns out, or has no OCR',
    variants: [{ brownOutAfterBlocks: 0 }, { brownOutAfterBlocks: 10 }, { zeroOcr: true }],
    async instead({ sim, open }) {
      if (sim.quirks.zeroOcr) await expectCode(open, 'ENOMEDIUM', 'supply');
      else await roundTrip(await open(), sim);
    },
  },
  {
    name: 'counts in bytes, and must be told its block length',
    card: { size: 3_850_240 * 512 },
    variants: [{ needsBlockLength: true }],
    after: ({ card }) => expect([card.type, card.blockCount]).toEqual(['SDSC', 3_850_240]),
  },
  {
    name: 'does not store what it accepts',
    card: { size: 64 * MIB },
    variants: [{ wornOut: true }, { counterfeit: { realBlocks: 1000 } }],
    async instead({ open }) {
      const card = await open({ verify: true });
      await expectCode(() => card.write(999, blocks(2)), 'EIO', 'reads back differently');
    },
  },
  {
    name: 'has no multi-block write',
    variants: each('refusesMultipleWrite', ['illegal', 'write-error']),
    retries: true,
    workarounds: ['single-block-writes'],
    async after({ card, sim }) {
      const [retries, tried] = [card.retries, sim.stats.commands.CMD25];
      await card.write(0, blocks(100));
      expect([card.retries, sim.stats.commands.CMD25, card.hz]).toEqual([retries, tried, 25e6]);
    },
  },
  {
    name: 'cannot count the blocks that it stored',
    variants: [{ noWrittenCount: true, bitErrors: { aboveHz: 18e6, every: 11 } }],
    retries: true,
    workarounds: ['no-written-count'],
  },
  {
    name: 'sends wrong CRCs',
    variants: [
      ...each('wrongDataCrc', ['registers', 'all']),
      { wrongDataCrc: 'registers', shiftedData: 1 },
      { wrongDataCrc: 'registers', shiftedData: 5 },
    ],
    workarounds: ['registers-read-twice'],
    after: ({ card, sim }) => expect(card.crc).toBe(sim.quirks.wrongDataCrc === 'all' ? 'off' : 'on'),
  },
  {
    name: 'dislikes a deselect while it is busy',
    variants: ['ends-write', 'hides-busy'].map((dislikesDeselectWhileBusy) => ({
      dislikesDeselectWhileBusy,
      writeStall: { every: 3, ms: 204 },
    })),
  },
  {
    name: 'needs a deselect after a write',
    variants: each('needsDeselectAfterWrite', ['silent', 'junk']),
    workarounds: ['deselect-after-write'],
    after: ({ sim }) => expect(sim.stats.blocksWritten).toBe(27),
  },
  { name: 'has no pull-up on MISO', variants: [{ noPullUp: true }], workarounds: ['no-pull-up'] },
  {
    name: 'waits for the data token of a program that died',
    variants: [{ waitsForToken: true }],
    before: (rig) => dieDuring(rig, (card) => card.write(100, blocks(1)), [26]),
  },
  {
    name: 'takes CMD59 only once it is ready',
    variants: ['illegal', 'ignore'].map((lateCrc) => ({ lateCrc, bitErrors: { aboveHz: 18e6, every: 5 } })),
    retries: true,
    after: ({ card }) => expect(card.crc).toBe('on'),
  },
  { name: 'is silent for a while after power', variants: each('silentAfterPowerMs', [250, 400]) },
  {
    name: 'is busy after a command',
    variants: each('busyAfterStatusMs', [0.05, 2, 50]),
    workarounds: ['wait-for-ready'],
  },
  {
    name: 'is of version 1, and silent to CMD8',
    card: { kind: 'sdsc-v1', size: 64 * MIB },
    variants: [{ silentToCmd8: true }],
    alone: true,
    workarounds: ['no-cmd8'],
  },
  {
    name: 'has no SCR',
    variants: [{ refusesScr: true }],
    retries: true,
    workarounds: ['no-scr'],
    after: ({ card }) => expect(card.scr.raw).toBe(''),
  },
  {
    name: 'knows only what the plainest driver sends',
    variants: ['illegalCommands', 'ignoredCommands'].map((name) => ({
      [name]: ['CMD6', 'CMD10', 'CMD13', 'CMD18', 'CMD25', 'CMD58', 'CMD59', 'ACMD22', 'ACMD51'],
    })),
    alone: true,
    retries: true,
    workarounds: ['no-ocr', 'no-cid', 'no-scr', 'no-status', 'single-block-reads', 'single-block-writes'],
    after: ({ card }) => expect([card.type, card.hz]).toEqual(['SDHC', 25e6]),
  },
  {
    name: 'holds the host to the letter of the specification',
    variants: [{ needsLegalClock: true, finishesCommand: true, resetAbortsWrite: true, busyAfterStopMs: 3 }],
  },
  {
    name: 'repeats "illegal command" in its next answer',
    variants: [{ repeatsIllegal: true, refusesCrc: 'once' }],
  },
];

/** Kills the program in `job`. By default twice: in a write, between two blocks and inside one. */
async function dieDuring({ bus, sim, open }, job, points = [545, 2000]) {
  // Blocks of 0x01 can pass for the answer to a reset.
  sim.store.write(100, Buffer.alloc(8 * 512, 1));
  for (const afterBytes of points) {
    const card = await open();
    bus.crash({ afterBytes });
    await expectCode(() => job(card), 'EIO', 'simulated crash');
    bus.restart();
  }
  await open();
  bus.violations.length = 0;
}

/** What a driver would do that let CMD18 reach the last block.  */
async function streamLastBlock({ bus, sim, open }) {
  await open();
  const tx = Buffer.alloc(2048, 0xff);
  tx.set(frame(18, sim.blockCount - 1), 1);
  const { device } = bus.port(sim);
  device.select();
  device.transfer(tx, Buffer.alloc(tx.length), 25e6);
}
