// Each quirk at the level of bytes, beside a card without it: a driver's test must not pass by its absence.
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { QUIRK_NAMES } from '../../sim/card/quirks.ts';
import { blockOf, filler, frame, HCS, hex, packet, RawHost } from './raw-host.ts';

const MIB = 2 ** 20;
const LAST = 2 ** 23 - 1;
const covered = new Set();

/** `script` gives `usual` on a plain card and `quirky` on one with `quirks`, which counts them as exercised. */
function shows(quirks, script, usual, quirky, cardOptions = {}) {
  for (const name of Object.keys(quirks)) covered.add(name);
  it(JSON.stringify(quirks), () => {
    const [plain, odd] = [new RawHost(cardOptions), new RawHost({ ...cardOptions, quirks })];
    expect(script(plain)).toEqual(usual);
    expect(script(odd)).toEqual(quirky);
    expect(quirky).not.toEqual(usual);
    expect(plain.card.exercised).toEqual({});
    expect(Object.keys(odd.card.exercised).sort()).toEqual(Object.keys(quirks).sort());
  });
}

/** Starts the card before its quirks apply, for those that this plain host could not start with. */
function startPlain(host, options) {
  const { quirks } = host.card;
  host.card.quirks = {};
  host.start(options);
  host.card.quirks = quirks;
  return host;
}

const intact = (received) => hex(packet(received.slice(1, -2))) === hex(received);

describe('start-up', () => {
  const resets = (host) => [1, 2, 3].map(() => host.wake().command(0, 0, 3));
  const idle = 'ff 01 ff';
  for (const [answer, bytes] of Object.entries({
    nothing: 'ff ff ff',
    junk: 'ff 3f 08',
    ready: 'ff 00 ff',
  })) {
    shows({ missesReset: { times: 2, answer } }, resets, [idle, idle, idle], [bytes, bytes, idle]);
  }
  const answered = ['ff 01', 'ff 01 00 00 01 aa'];
  shows(
    { missesReset: { times: 1, answer: 'idle' } },
    (host) => [1, 2].map(() => [host.wake().command(0), host.command(8, 0x1aa, 6)]),
    [answered, answered],
    [['ff 01', hex(filler(6))], answered],
  );

  shows(
    { lowUntilReset: true },
    (host) => [hex(host.wake().clock(3)), host.command(0, 0, 3)],
    ['ff ff ff', idle],
    ['00 00 00', idle],
  );

  shows(
    { needsWakeClocks: true },
    (host) => {
      host.aside([...filler(9), 0, 0]);
      host.clock(20);
      const early = host.command(0);
      host.aside([0xff]);
      return [early, host.command(0)];
    },
    ['ff 01', 'ff 01'],
    ['ff ff', 'ff 01'],
  );

  const dummyCrc = (host) => {
    host.start({ crc: false });
    return [hex(host.send([0xff, ...frame(13).with(5, 0xff), ...filler(3)]).slice(7)), host.command(13)];
  };
  shows({ checksCommandCrc: 'crc-error' }, dummyCrc, ['ff 00 00', 'ff 00'], ['ff 08 ff', 'ff 00']);
  shows({ checksCommandCrc: 'illegal' }, dummyCrc, ['ff 00 00', 'ff 00'], ['ff 04 ff', 'ff 00']);

  const askForCrc = (host) => {
    host.wake().command(0);
    const first = host.command(59, 1);
    host.begin();
    return [first, host.command(59, 1)];
  };
  shows({ refusesCrc: 'always' }, askForCrc, ['ff 01', 'ff 00'], ['ff 05', 'ff 04']);
  shows({ refusesCrc: 'once' }, askForCrc, ['ff 01', 'ff 00'], ['ff 05', 'ff 00']);

  shows(
    { omitsDataCrc: true },
    (host) => {
      const off = host.start({ crc: false }).fill(0, 0x41).read(0);
      host.command(59, 1);
      return [off, host.read(0)].map((bytes) => hex(bytes.slice(-2)));
    },
    ['bf 75', 'bf 75'],
    ['ff ff', 'bf 75'],
  );

  shows(
    { strictStartArgument: true },
    (host) => [host.wake().begin(0x40100000, 50), host.begin(HCS)],
    [true, true],
    [false, true],
  );

  shows(
    { slowStartMs: 400 },
    (host) => host.wake().begin(HCS, 5000) && Math.floor(host.bus.clock.now() / 10) * 10,
    0,
    400,
  );

  const ocr = (host) => [host.start().command(58, 0, 6), host.command(58, 0, 6)];
  const ready = 'ff 00 c0 ff 80 00';
  shows({ idleBitWithOcr: true }, ocr, [ready, ready], ['ff 01 c0 ff 80 00', 'ff 01 c0 ff 80 00']);
  shows({ lateOcr: true }, ocr, [ready, ready], ['ff 00 00 ff 80 00', ready]);
  shows({ zeroOcr: true }, ocr, [ready, ready], ['ff 00 00 00 00 00', 'ff 00 00 00 00 00']);
});

describe('a host that restarts', () => {
  const cutShort = (host, command) => {
    host.start().fill(0, 1, 1, 1).command(command);
    host.until((byte) => byte === 0xfe);
    host.clock(100);
    host.wake();
    return host.command(0, 0, 3);
  };
  shows(
    { finishesRead: true },
    (host) => [cutShort(host, 17), hex(host.clock(500).slice(400, 405)), host.command(0)],
    ['ff 01 ff', 'ff ff ff ff ff', 'ff 01'],
    ['01 01 01', `01 01 ${hex(packet(blockOf(1)).slice(-2))} ff`, 'ff 01'],
  );
  shows(
    { finishesRead: true },
    (host) => [cutShort(host, 18), host.clock(600).includes(0xfe), host.command(12, 0, 5), host.command(0)],
    ['ff 01 ff', false, 'ff 05 ff ff ff', 'ff 01'],
    ['01 01 01', true, 'ff ff 00 00 ff', 'ff 01'],
  );

  shows(
    { finishesWrite: true },
    (host) => {
      host.start().command(25);
      const ignored = host.wake().command(0);
      host.send([0xfd]);
      host.ready();
      return [ignored, host.command(0)];
    },
    ['ff 01', 'ff 01'],
    ['ff ff', 'ff 01'],
  );

  it.each([
    [true, 'eb', 9],
    [false, 'e5', 0x40],
  ])('inside a block has its CMD0 taken for data, with CRC %s', (crc, response, stored) => {
    const host = new RawHost().start({ crc }).fill(0, 9);
    host.command(25);
    host.send([0xff, 0xfc, ...blockOf(1).slice(0, 100)]);
    expect(host.wake().command(0)).toBe('ff ff');
    expect(
      host
        .clock(514 - 109 + 1)
        .at(-1)
        .toString(16),
    ).toBe(response);
    host.ready();
    expect(host.stored(0)[101]).toBe(stored);
  });
});

describe('framing', () => {
  const reset = (count) => (host) => host.wake().command(0, 0, count);
  shows({ responseDelay: 0 }, reset(2), 'ff 01', '01 ff');
  shows({ responseDelay: 14 }, reset(15), hex([0xff, 1, ...filler(13)]), hex([...filler(14), 1]));
  shows({ shiftedResponse: 5 }, reset(4), 'ff 01 ff ff', 'ff f8 0f ff');
  shows(
    { shiftedResponse: 4 },
    (host) => startPlain(host).command(58, 0, 7),
    'ff 00 c0 ff 80 00 ff',
    'ff f0 0c 0f f8 00 0f',
  );

  shows(
    { shiftedData: 4 },
    (host) => {
      host.start().fill(0, 0x41).command(17);
      const bytes = host.clock(2000);
      return hex(bytes.filter((byte, at) => byte !== 0xff && byte !== bytes[at - 1]));
    },
    'fe 41 bf 75',
    'e4 14 1b f7 5f',
  );

  const writeResponse = (host) => {
    host.start().command(24);
    return host.put(packet(blockOf(1)), 6);
  };
  const brief = { timing: { writeUs: 0.5 } };
  shows({ shiftedWriteResponse: 2 }, writeResponse, 'e5 00 00 ff ff ff', 'f9 40 00 00 0f ff', brief);
  shows({ writeResponseBits: 2 }, writeResponse, 'e5 00 00 ff ff ff', '45 00 00 ff ff ff', brief);

  const csd = (host) => host.start().command(9, 0, 5);
  shows({ noTokenGap: true }, csd, 'ff 00 ff fe 40', 'ff 00 fe 40 0e');
  shows({ noTokenGap: true }, (host) => host.start().command(17, 0, 3), 'ff 00 ff', 'ff 00 fe');
  shows({ zeroBeforeRegister: true }, csd, 'ff 00 ff fe 40', 'ff 00 00 ff fe');

  const hasty = (host) => [
    hex(
      host
        .start()
        .send([...frame(16, 512), 0xff, 0xff])
        .slice(6),
    ),
    host.command(16, 512),
  ];
  shows({ needsIdleByte: 'ignore' }, hasty, ['ff 00', 'ff 00'], ['ff ff', 'ff 00']);
  shows({ needsIdleByte: 'illegal' }, hasty, ['ff 00', 'ff 00'], ['ff 04', 'ff 00']);

  shows(
    { dropsReadOnDeselect: true },
    (host) => {
      host.start().command(17);
      host.aside([0xff]);
      return host.clock(2000).includes(0xfe);
    },
    true,
    false,
  );

  shows(
    { needsMosiHigh: true },
    (host) => {
      host.start().command(17);
      host.until((byte) => byte === 0xfe);
      return [intact([0xfe, ...host.send(new Array(514).fill(0))]), intact(host.read(0))];
    },
    [true, true],
    [false, true],
  );

  shows(
    { upsetByOtherTraffic: true },
    (host) => {
      host.start().aside([0xff, 0, 0]);
      const straight = hex(host.send([...frame(16, 512), 0xff, 0xff]).slice(6));
      host.aside([0xff, 0, 0]);
      return [straight, host.command(16, 512)];
    },
    ['ff 00', 'ff 00'],
    ['ff ff', 'ff 00'],
  );

  shows(
    { holdsMiso: true },
    (host) => {
      host.start().command(24);
      host.put(packet(blockOf(1)), 3);
      return [hex(host.aside(filler(2))), hex(host.clock(2))];
    },
    ['ff ff', '00 00'],
    ['7f ff', '80 00'],
  );
});

describe('transfers', () => {
  const stop = (host) => {
    host.start().fill(0, 0x41).command(18);
    host.until((byte) => byte === 0xfe);
    return hex(host.send([...frame(12), ...filler(6)]).slice(5));
  };
  shows({ junkAfterStop: [0x3f] }, stop, '41 ff ff 00 00 ff ff', '41 3f ff 00 00 ff ff');
  shows({ junkAfterStop: [0x7f, 0x7f] }, stop, '41 ff ff 00 00 ff ff', '41 7f 7f ff 00 00 ff');

  const readToEnd = (host) => {
    host.start().command(18, LAST - 1);
    const blocks = [intact(host.receive()), intact(host.receive())];
    return [...blocks, hex(host.clock(3)), host.command(12, 0, 4), host.command(13)];
  };
  const clean = [true, true, 'ff ff 08', 'ff ff 00 00', 'ff 00'];
  shows({ lastBlockTrouble: 'out-of-range' }, readToEnd, clean, clean.with(3, 'ff ff 40 00'));
  shows({ lastBlockTrouble: 'bad-crc' }, readToEnd, clean, clean.with(1, false));
  shows({ lastBlockTrouble: 'hang' }, readToEnd, clean, [true, true, 'ff ff ff', 'ff ff ff ff', 'ff ff']);

  it.each(['out-of-range', 'bad-crc', 'hang'])(
    'spare a host that reads the last block alone from %s',
    (trouble) => {
      const host = new RawHost({ quirks: { lastBlockTrouble: trouble } }).start();
      host.command(18, LAST - 1);
      expect([intact(host.receive()), host.command(12, 0, 4), intact(host.read(LAST))]).toEqual([
        true,
        'ff ff 00 00',
        true,
      ]);
    },
  );

  shows(
    { lateBusy: true },
    (host) => {
      host.start().command(25);
      const after = host.put([0xfd], 2);
      host.command(13);
      host.clock(4000);
      return [after, host.command(13)];
    },
    ['00 00', 'ff 00'],
    ['ff 00', 'ff ff'],
  );

  const durations = (host, act) =>
    [0, 1, 2, 3].map(() => {
      const start = host.bus.clock.now();
      act();
      return Math.floor((host.bus.clock.now() - start) / 100) * 100;
    });
  const slowly = (host) => Object.assign(host.start(), { hz: 100_000 });
  shows(
    { writeStall: { every: 2, ms: 900 } },
    (host) => durations(slowly(host), () => host.write(0, blockOf(1))),
    [0, 0, 0, 0],
    [0, 900, 0, 900],
  );
  shows(
    { readStall: { every: 3, ms: 500 } },
    (host) => durations(slowly(host), () => host.read(0)),
    [0, 0, 0, 0],
    [0, 0, 500, 0],
  );

  const atSpeeds = (host) =>
    [25e6, 18e6].flatMap((hz, at) => {
      if (at === 0) host.start();
      host.hz = hz;
      return [intact(host.read(0)), host.write(0, blockOf(1))];
    });
  const fine = [true, 'e5', true, 'e5'];
  shows({ bitErrors: { aboveHz: 18e6 } }, atSpeeds, fine, [false, 'eb', true, 'e5']);
  shows({ bitErrors: { aboveHz: 0, every: 3 } }, atSpeeds, fine, fine.with(2, false));

  shows(
    { unreadableBlocks: [1] },
    (host) => [host.start().read(0).length, hex(host.read(1).slice(0, 2)), host.command(13, 0, 3)],
    [515, 'fe 00', 'ff 00 00'],
    [515, '04', 'ff 00 10'],
  );

  const overwrite = (host) => [
    host.start().fill(1, 9).write(1, blockOf(1)),
    host.command(13, 0, 3),
    host.stored(1)[0],
  ];
  const written = ['e5', 'ff 00 00', 1];
  shows({ unwritableBlocks: [1] }, overwrite, written, ['ed', 'ff 00 04', 9]);
  shows({ unprogrammableBlocks: [1] }, overwrite, written, ['e5', 'ff 00 04', 9]);
  shows({ wornOut: true }, overwrite, written, ['e5', 'ff 00 00', 9]);

  shows(
    { brownOutAfterBlocks: 1 },
    (host) => {
      host.start().write(0, blockOf(1));
      const [response, status] = [host.write(1, blockOf(2)), host.command(13, 0, 3)];
      host.hz = 400_000;
      host.start().write(2, blockOf(3));
      return [response, status, ...[0, 1, 2].map((block) => host.stored(block)[0])];
    },
    ['e5', 'ff 00 00', 1, 2, 3],
    ['e5', 'ff ff ff', 1, 0, 3],
  );
});

describe('what a driver may wrongly take for granted', () => {
  const started = (script) => (host) => script(startPlain(host));
  const beginWrite = (host, index = 24) => {
    host.command(index, 3);
    return host.put(packet(blockOf(1), index === 24 ? 0xfe : 0xfc));
  };
  const status = (host) => host.command(13, 0, 3);
  const [well, silent] = ['ff 00 00', 'ff ff ff'];

  const beforeAndAfterBlock = started((host) => {
    host.command(24);
    return [status(host), host.put(packet(blockOf(1), 0xfe).with(9, 0))];
  });
  shows({ waitsForToken: true }, beforeAndAfterBlock, [well, 'ff'], [silent, 'eb']);

  const splitFrame = started((host) => {
    host.send([0xff, ...frame(13).slice(0, 3)]);
    host.aside([0xff]);
    return hex(host.clock(5));
  });
  shows({ finishesCommand: true }, splitFrame, hex(filler(5)), 'ff ff ff ff 08');

  const resetWhileBusy = started((host) => {
    beginWrite(host);
    const answer = host.command(0);
    host.ready();
    return [answer, host.stored(3)[0], host.stored(3)[511]];
  });
  shows({ resetAbortsWrite: true }, resetWhileBusy, ['00 00', 1, 1], ['ff 01', 1, 0xff]);

  const resetTwice = (host) => {
    const first = host.wake().command(0);
    host.bus.clock.sleep(250);
    return [first, host.wake().command(0)];
  };
  shows({ silentAfterPowerMs: 250 }, resetTwice, ['ff 01', 'ff 01'], ['ff ff', 'ff 01']);

  const idleLevels = (host) => [host.clock(1), host.start().clock(1), host.aside([0xff])].map(hex);
  shows({ noPullUp: true }, idleLevels, ['ff', 'ff', 'ff'], ['00', 'ff', '00']);

  const tooFast = started((host) => {
    host.hz = 26e6;
    const fast = status(host);
    host.hz = 1e6;
    return [fast, host.command(0), host.command(58)];
  });
  shows({ needsLegalClock: true }, tooFast, [well, 'ff 01', 'ff 01'], [silent, 'ff 01', 'ff ff']);

  const voltage = (host) => [host.wake().command(0), host.command(8, 0x1aa)][1];
  shows({ silentToCmd8: true }, voltage, 'ff 05', 'ff ff', { kind: 'sdsc-v1', size: MIB });
  shows({ refusesScr: true }, (host) => host.start().application(51), 'ff 00', 'ff 04');
  shows({ noWrittenCount: true }, (host) => host.start().application(22), 'ff 00', 'ff 04');
  shows({ illegalCommands: ['CMD18'] }, (host) => host.start().command(18), 'ff 00', 'ff 04');
  shows({ ignoredCommands: ['ACMD22'] }, (host) => host.start().application(22), 'ff 00', 'ff ff');

  const earlyCrc = (host) => {
    host.wake().command(0);
    const answer = host.command(59, 1);
    return [answer, host.put(frame(58).with(5, 1), 2)];
  };
  shows({ lateCrc: 'illegal' }, earlyCrc, ['ff 01', 'ff 09'], ['ff 05', 'ff 01']);
  shows({ lateCrc: 'ignore' }, earlyCrc, ['ff 01', 'ff 09'], ['ff 01', 'ff 01']);

  const crcs = started((host) => {
    host.command(9);
    return [intact(host.receive(16)), intact(host.read(0))];
  });
  shows({ wrongDataCrc: 'registers' }, crcs, [true, true], [false, true]);
  shows({ wrongDataCrc: 'all' }, crcs, [true, true], [false, false]);

  const afterIllegal = started((host) => [host.command(5), status(host), status(host)]);
  shows({ repeatsIllegal: true }, afterIllegal, ['ff 04', well, well], ['ff 04', 'ff 04 00', well]);

  const busyMs = (host) => Math.round(host.ready() * 0.00032);
  shows({ busyAfterStatusMs: 2 }, (host) => [status(host.start()), busyMs(host)], [well, 0], [well, 2]);
  const afterStop = (host) => [host.start().command(18), host.command(12, 0, 3), busyMs(host)][2];
  shows({ busyAfterStopMs: 2 }, afterStop, 0, 2);

  const deselectWhileBusy = started((host) => {
    beginWrite(host, 25);
    host.aside([0xff]);
    const level = hex(host.clock(100).slice(0, 1));
    return [level, host.put(packet(blockOf(0xff), 0xfc).with(513, 0xff))];
  });
  shows({ dislikesDeselectWhileBusy: 'ends-write' }, deselectWhileBusy, ['00', 'eb'], ['00', 'ff']);
  shows({ dislikesDeselectWhileBusy: 'hides-busy' }, deselectWhileBusy, ['00', 'eb'], ['ff', 'eb']);

  const statusAfterWrite = started((host) => {
    host.write(3, blockOf(1));
    return [status(host), hex(host.aside([0xff])), status(host)];
  });
  shows({ needsDeselectAfterWrite: 'silent' }, statusAfterWrite, [well, 'ff', well], [silent, 'ff', well]);
  shows({ needsDeselectAfterWrite: 'junk' }, statusAfterWrite, [well, 'ff', well], ['ff 33 ff', 'ff', well]);

  const stream = started((host) => [host.command(25), host.put(packet(blockOf(1), 0xfc))]);
  shows({ refusesMultipleWrite: 'illegal' }, stream, ['ff 00', 'e5'], ['ff 04', 'ff']);
  shows({ refusesMultipleWrite: 'write-error' }, stream, ['ff 00', 'e5'], ['ff 00', 'ed']);

  const hastyToken = started((host) => {
    host.command(24);
    return hex(host.send([...packet(blockOf(1)), 0xff]).slice(-1));
  });
  shows({ needsIdleByte: 'ignore' }, hastyToken, 'e5', 'ff');
});

describe('a profile', () => {
  it('gives defaults, which timing and quirks override and an assignment keeps', () => {
    const { card } = new RawHost({ profile: 'strict', quirks: { lateBusy: false } });
    expect(card.quirks).toMatchObject({ waitsForToken: true, lateBusy: false });
    card.quirks = { wornOut: true };
    expect(card.quirks).toMatchObject({ waitsForToken: true, lateBusy: true, wornOut: true });
  });

  it("'paged' is busy for 2.5 ms after a small write, and for 1 ms at the end of each page", () => {
    const host = new RawHost({ profile: 'paged' }).start();
    const busyUs = (token) => host.put(packet(blockOf(1), token)) && Math.round(host.ready() * 0.32);
    host.command(24);
    expect(busyUs(0xfe)).toBe(2500);
    host.command(25, 14);
    expect([busyUs(0xfc), busyUs(0xfc), busyUs(0xfc)]).toEqual([20, 1000, 20]);
  });
});

describe('capacity', () => {
  shows(
    { needsBlockLength: true },
    (host) => [host.start().command(24, 1), host.command(16, 512), host.command(17)],
    ['ff 20', 'ff 00', 'ff 00'],
    ['ff 60', 'ff 00', 'ff 00'],
    { size: 2048 * MIB },
  );

  const writeThenRead = (host) => {
    const blocks = [5, 100, 101, 133];
    host.start();
    for (const block of blocks) host.write(block, blockOf(block));
    return blocks.map((block) => host.read(block)[1]);
  };
  const honest = [5, 100, 101, 133];
  shows({ counterfeit: { realBlocks: 64 } }, writeThenRead, honest, [5, 0, 0, 0]);
  shows({ counterfeit: { realBlocks: 64, wrapBlocks: 128 } }, writeThenRead, honest, [133, 0, 0, 133]);
  shows({ counterfeit: { realBlocks: 64, cacheBlocks: 2 } }, writeThenRead, honest, [5, 0, 101, 133]);
});

it('leaves no quirk without a test above or a row in the manual', () => {
  const manual = readFileSync(new URL('../../docs/simulator.md', import.meta.url), 'utf8');
  expect(QUIRK_NAMES.filter((name) => !covered.has(name))).toEqual([]);
  expect(QUIRK_NAMES.filter((name) => !manual.includes(`| \`${name}\``))).toEqual([]);
});
