import { format, mount } from 'sdcard-fs/blocking';
import { MemoryDevice, SimBus } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { codeOf, formattedStore } from '../espruino/boards.ts';
import { at } from '../power-loss/judge.ts';
import { patternBytes } from '../support/images.ts';
import { describeEachBoard, describeEachDriver, THOROUGH } from './drivers.ts';
import { prepared } from './volumes.ts';

const DATA = patternBytes(1600);
const LONG = patternBytes(2048);

/** Uses single and multi-block commands in both directions. What reached the card is judged past the bus. */
function expectRoundTrip({ card, connect }, options) {
  const writer = connect(options);
  writer.writeFile('a', DATA);
  writer.close();
  using direct = mount(card.store.clone(), { readOnly: true });
  expect(direct.readFile('a')).toEqual(DATA);
  expect(connect(options).readFile('a')).toEqual(DATA);
}

// With calls as slow as an interpreter's, a long wait takes few of them.
const slowRig = (driver, options) => driver.rig({ bus: new SimBus({ transferUs: 20_000 }), ...options });

// Quirks that do not get in each other's way share a card.
const HARMLESS = [
  {
    missesReset: { times: 3, answer: 'junk' },
    needsWakeClocks: true,
    strictStartArgument: true,
    noTokenGap: true,
  },
  { missesReset: { times: 2, answer: 'idle' }, idleBitWithOcr: true, lateOcr: true, responseDelay: 14 },
  {
    missesReset: { times: 2, answer: 'ready' },
    checksCommandCrc: 'illegal',
    responseDelay: 0,
    lateBusy: true,
  },
  { lowUntilReset: true, zeroBeforeRegister: true, needsIdleByte: 'ignore', needsMosiHigh: true },
  { refusesCrc: 'always', needsBlockLength: true, dropsReadOnDeselect: true, holdsMiso: true },
  { slowStartMs: 1500, junkAfterStop: [0x3f, 0x7f, 0x7f], writeResponseBits: 0 },
  { shiftedResponse: 5, shiftedWriteResponse: 3 },
  { writeStall: { every: 4, ms: 2000 }, readStall: { every: 5, ms: 600 } },
];

/** Each on a card of its own, with data CRC on, as it is on ARM boards. */
const AWKWARD = [
  { quirks: { refusesMultipleWrite: 'illegal' } },
  { quirks: { refusesMultipleWrite: 'write-error' } },
  { quirks: { wrongDataCrc: 'registers' } },
  {
    quirks: { dislikesDeselectWhileBusy: 'ends-write' },
    timing: { writeUs: 200_000, streamWriteUs: 200_000 },
  },
  {
    quirks: { dislikesDeselectWhileBusy: 'hides-busy' },
    timing: { writeUs: 200_000, streamWriteUs: 200_000 },
  },
  { quirks: { needsDeselectAfterWrite: 'silent' } },
  { quirks: { needsDeselectAfterWrite: 'junk' } },
  { quirks: { noPullUp: true } },
  { quirks: { silentAfterPowerMs: 100 } },
  { quirks: { busyAfterStatusMs: 50 } },
  { quirks: { silentToCmd8: true }, kind: 'sdsc-v1' },
  { quirks: { refusesScr: true, omitsDataCrc: true, refusesCrc: 'always' } },
  { profile: 'strict' },
  { profile: 'paged' },
];

describeEachDriver('cards', (driver) => {
  it.each(AWKWARD)('work with %j, and keep their clock', (options) => {
    const [plain, board] = [slowRig(driver), slowRig(driver, options)];
    for (const each of [plain, board]) {
      const volume = each.connect({ crc: true });
      for (let round = 0; round < 4; round++) volume.appendFile('a', LONG);
      expect(volume.readFile('a')).toEqual(Buffer.concat(Array(4).fill(LONG)));
      volume.close();
    }
    expect(board.hz()).toBe(plain.hz());
  });

  it.each([{ noWrittenCount: true }, { lateCrc: 'illegal' }, { lateCrc: 'ignore' }])(
    'store no noise with %j',
    (quirks) => {
      const board = slowRig(driver, { quirks: { ...quirks, bitErrors: { aboveHz: 400_000, every: 3 } } });
      expectRoundTrip(board, { crc: true });
      expect(board.card.exercised.bitErrors).toBeGreaterThan(2);
    },
  );

  it.each([2, 3, 4])('are read through noise in one block of %i, at any clock', (every) => {
    const store = prepared(formattedStore(), (volume) => volume.writeFile('a', patternBytes(6000)));
    const { card, connect } = slowRig(driver, { store });
    const volume = connect({ crc: true });
    card.quirks = { bitErrors: { aboveHz: 0, every } };
    expect(volume.readFile('a')).toEqual(patternBytes(6000));
    expect(card.exercised.bitErrors).toBeGreaterThan(1);
  });

  it('start again, unharmed, after a reset at any byte of a write to a strict card', () => {
    const start = prepared(formattedStore(), (volume) => volume.writeFile('b', DATA));
    const timing = { writeUs: 30_000, streamWriteUs: 30_000 };
    let crashes = 0;
    for (let afterBytes = 0; ; afterBytes += THOROUGH ? 1 : 53) {
      const { bus, card, connect } = slowRig(driver, { store: start.clone(), profile: 'strict', timing });
      const file = connect({ crc: true }).open('b', 'r+');
      bus.crash({ afterBytes });
      codeOf(() => {
        file.write(Buffer.alloc(1024, 'n'), 0, 1024, 0);
        file.sync();
      });
      if (bus.running) break;
      crashes++;
      bus.restart();
      const found = at(`after ${afterBytes} bytes`, () =>
        driver.rig({ bus, card }).connect({ crc: true }).readFile('b'),
      );
      const isOldOrNew = (byte, index) => byte === DATA[index] || (index < 1024 && byte === 0x6e);
      expect([afterBytes, found.length, found.every(isOldOrNew)]).toEqual([afterBytes, DATA.length, true]);
    }
    expect(crashes).toBeGreaterThan(30);
  });

  it.each(HARMLESS.flatMap((quirks) => [false, true].map((crc) => [quirks, crc])))(
    'work with %j, crc %s',
    (quirks, crc) => {
      const board = slowRig(driver, { quirks });
      expectRoundTrip(board, { crc });
      expect(Object.keys(board.card.exercised).sort()).toEqual(Object.keys(quirks).sort());
    },
  );

  it.each([
    ['sdsc-v1', 2 ** 20],
    ['sdsc', 3_850_240],
    ['sdhc', 2 ** 24],
    ['sdxc', 2 ** 32 - 2 ** 18],
  ])('of kind %s are addressed up to their end', (kind, blockCount) => {
    const volumeBlocks = 4096;
    const first = blockCount - volumeBlocks;
    const store = new MemoryDevice(blockCount);
    const read = (block, into) => store.read(first + block, into);
    const write = (block, data) => store.write(first + block, data);
    format({ blockCount: volumeBlocks, read, write }, { type: 'fat12', table: 'none' });
    const mbr = Buffer.alloc(512);
    mbr[450] = 1;
    mbr.writeUInt32LE(first, 454);
    mbr.writeUInt32LE(volumeBlocks, 458);
    mbr.writeUInt16LE(0xaa55, 510);
    store.write(0, mbr);
    const board = slowRig(driver, { store, kind });
    expectRoundTrip(board);
  });

  it.each([
    ['read', 'finishesRead'],
    ['write', 'finishesWrite'],
  ])('start again after a reset in the middle of a %s', (direction, quirk) => {
    const start = prepared(formattedStore(), (volume) => volume.writeFile('b', patternBytes(8192)));
    let exercised = 0;
    for (const afterBytes of [700, 1600, 2500, 3400]) {
      const quirks = { finishesRead: true, finishesWrite: true };
      const { bus, card, connect } = slowRig(driver, { store: start.clone(), quirks });
      const file = connect().open('b', 'r+');
      bus.crash({ afterBytes });
      expect(() => {
        file[direction](Buffer.alloc(4096), 0, 4096, 4096);
        file.sync();
      }).toThrow('simulated crash');
      bus.restart();
      expectRoundTrip(driver.rig({ bus, card }));
      exercised += card.exercised[quirk] ?? 0;
    }
    expect(exercised).toBeGreaterThan(0);
  });

  it('get a slower clock when the CRC shows bit errors', () => {
    const board = slowRig(driver, { quirks: { bitErrors: { aboveHz: 3_000_000 } } });
    expectRoundTrip(board, { crc: true });
    expect(board.card.exercised.bitErrors).toBeGreaterThan(0);
    expect(board.hz()).toBeLessThanOrEqual(3_000_000);
  });

  it.each([
    ['ENOMEDIUM', 'an empty socket', ({ card }) => card.remove()],
    ['ENOMEDIUM', 'MISO stuck low', ({ bus }) => Object.assign(bus, { misoStuck: 'low' })],
    ['ENOMEDIUM', 'an OCR of zeros', ({ card }) => Object.assign(card, { quirks: { zeroOcr: true } })],
    ['ETIMEDOUT', 'no power-up', ({ card }) => Object.assign(card, { quirks: { slowStartMs: 60_000 } })],
    ['EACCES', 'a password', ({ card }) => Object.assign(card, { locked: true })],
  ])('fail to start with %s for %s', (code, _, spoil) => {
    const board = slowRig(driver);
    spoil(board);
    expect(codeOf(board.connect)).toBe(code);
    expect(board.isSelected()).toBe(false);
  });

  const EVERY_BLOCK = Array.from({ length: 4096 }, (_, block) => block);
  it.each([
    ['EIO', { unreadableBlocks: EVERY_BLOCK }],
    ['EIO', { unwritableBlocks: EVERY_BLOCK }],
    ['EIO', { unprogrammableBlocks: EVERY_BLOCK }],
    ['ETIMEDOUT', { writeStall: { every: 1, ms: 60_000 } }],
  ])('fail a write with %s for fault %#', (code, quirks) => {
    const { card, connect, isSelected } = slowRig(driver);
    const volume = connect();
    card.quirks = quirks;
    expect(codeOf(() => volume.writeFile('a', 'text'))).toBe(code);
    expect(isSelected()).toBe(false);
  });

  it('are only read when write-protected', () => {
    const volume = slowRig(driver, { writeProtected: true }).connect();
    expect(volume.readdir('/')).toEqual([]);
    expect(codeOf(() => volume.writeFile('a', 'text'))).toBe('EROFS');
  });
});

// Node does more here: it realigns data, and takes a card back once it knows it for the same one.
describeEachBoard('cards that a board gives up on', (driver) => {
  it('fail to start with EIO when their data is out of step', () => {
    const board = slowRig(driver, { quirks: { shiftedData: 3 } });
    expect(codeOf(board.connect)).toBe('EIO');
    expect(board.isSelected()).toBe(false);
  });

  it('fail a write with ENOMEDIUM after a brown-out', () => {
    const { card, connect, isSelected } = slowRig(driver);
    const volume = connect();
    card.quirks = { brownOutAfterBlocks: 1 };
    expect(codeOf(() => volume.writeFile('a', 'text'))).toBe('ENOMEDIUM');
    expect(isSelected()).toBe(false);
  });

  it('are never written after they were out, as they may be another card', () => {
    const { card, connect } = slowRig(driver);
    const file = connect().open('a', 'w');
    file.write('text');
    card.remove();
    card.insert();
    const { blocksWritten } = card.stats;
    expect([1, 2].map(() => codeOf(() => file.sync()))).toEqual(['ENOMEDIUM', 'ENOMEDIUM']);
    expect(card.stats.blocksWritten).toBe(blocksWritten);
  });
});
