// backup, restore and probe.
import { readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { blankImage, MIB, patternBytes } from '../support/images.ts';
import { expectNothingWritten, onSim, quirks, sim, when } from './faulty-sim.ts';
import { command, lines, rig } from './rig.ts';

const DATA = patternBytes(300_000);
const same = (a, b) => readFileSync(a).equals(readFileSync(b));
const blockOf = (image, bytes) => readFileSync(image).indexOf(bytes) / 512;

describe('backup', () => {
  it('makes a plain sparse image, and writes nothing to the card', async () => {
    const { sd, local, image } = onSim({ data: DATA }, { table: 'mbr' });
    expect(await sd('backup', local('copy'))).toMatchObject({ status: 0, stderr: '' });
    expect(same(local('copy'), image)).toBe(true);
    expect(statSync(local('copy')).blocks * 512).toBeLessThan(MIB);
    expectNothingWritten();
  });

  it('goes to standard output, unless that is a screen', async () => {
    const { sd, sdWith, image } = rig({ data: DATA });
    expect((await sd('backup', '-')).bytes.equals(readFileSync(image))).toBe(true);
    expect(await sdWith({ typed: '' }, 'backup', '-')).toMatchObject({ status: 1, stdout: '' });
  });

  it('never replaces a file', async () => {
    const { sd, local } = rig();
    writeFileSync(local('copy'), 'earlier');
    expect((await sd('backup', local('copy'))).stderr).toMatch(/EEXIST/);
    expect(readFileSync(local('copy'), 'utf8')).toBe('earlier');
  });

  it('goes on past bad blocks, loses no other, and lists them', async () => {
    const { sd, local, image } = onSim({ data: DATA }, { size: MIB });
    const first = blockOf(image, DATA.subarray(0, 64));
    const bad = [0, first + 3, first + 4, 2047];
    Object.assign(sim, quirks({ unreadableBlocks: bad }));
    const { status, stdout, stderr } = await sd('backup', local('copy'), '--json');
    const expected = readFileSync(image);
    for (const block of bad) expected.fill(0, block * 512, (block + 1) * 512);
    expect(readFileSync(local('copy')).equals(expected)).toBe(true);
    expect([status, ...lines(stderr)]).toEqual([
      1,
      expect.stringContaining('4 blocks could not be read'),
      '  block 0',
      `  blocks ${first + 3} to ${first + 4}`,
      '  block 2047',
    ]);
    expect(JSON.parse(stdout)).toMatchObject({ size: MIB, copied: MIB - 2048, unreadable: { length: 3 } });
  });

  it('keeps what it has when the card is lost, and that is not restored as whole', async () => {
    const { sd, local, image } = onSim({ data: DATA }, { size: MIB });
    when('blocksRead', 1000, (card) => card.remove());
    expect((await sd('backup', local('copy'))).stderr).toMatch(/has only the first.*ENOMEDIUM/s);
    const kept = readFileSync(local('copy'));
    expect([kept.includes(DATA), kept.equals(readFileSync(image).subarray(0, kept.length))]).toEqual([
      true,
      true,
    ]);
    expect((await sd('restore', '-y', local('copy'))).stderr).toMatch(/ends early/);
    expectNothingWritten();
  });

  it('has the size of an image that is smaller than its simulated card', async () => {
    const { sd, local, image } = onSim({}, { size: MIB + 512 });
    await sd('backup', local('copy'));
    expect(same(local('copy'), image)).toBe(true);
    expect((await sd('restore', '-y', local('copy'))).status).toBe(0);
  });
});

describe('restore', () => {
  const source = () => rig({ data: DATA }, { size: MIB, table: 'mbr' }).image;

  it('shows the card, asks, and replaces all that was there', async () => {
    const { sdWith, image } = onSim({ old: patternBytes(900_000) }, { size: MIB, label: 'OLD' });
    const from = source();
    const { status, stdout, stderr } = await sdWith({ typed: 'y\n' }, 'restore', from);
    expect(stderr).toMatch(/"OLD".*Replace everything on this card with .*\? \[y\/N\]/s);
    expect([status, stdout, same(image, from)]).toEqual([0, expect.stringMatching(/verified/), true]);
  });

  it('fills the start of a larger image, and leaves it sparse', async () => {
    const image = blankImage(16 * MIB);
    await command(['restore', '-y', rig({ a: 'A' }, { size: 8 * MIB }).image, '--image', image]);
    expect((await command(['cat', '/a', '--image', image])).stdout).toBe('A');
    expect([statSync(image).size, statSync(image).blocks * 512 < MIB]).toEqual([16 * MIB, true]);
  });

  it.each([
    ['the answer is no', 'n\n', () => {}, /nothing was changed/],
    ['nobody can be asked', undefined, () => {}, /add --yes/],
    [
      'the card is a block too small',
      'y\n',
      (from) => truncateSync(from, MIB + 512),
      /ENOSPC.*2049 blocks.*2048/,
    ],
    ['the image ends early', 'y\n', (from) => truncateSync(from, MIB - 512), /ends early/],
    ['the image ends before its partition', 'y\n', (from) => truncateSync(from, 512), /ends early/],
    ['the image ends within a block', 'y\n', (from) => truncateSync(from, MIB + 1), /middle of a block/],
    ['the image is empty', 'y\n', (from) => truncateSync(from, 0), /is empty/],
    ['the image is packed', 'y\n', (from) => writeFileSync(from, '\x1f\x8b\x08', 'latin1'), /gzip/],
  ])('writes nothing if %s', async (_, typed, spoil, why) => {
    const { sdWith, digest } = rig({ a: 'A' }, { size: MIB });
    const [before, from] = [digest(), source()];
    spoil(from);
    expect(await sdWith({ typed }, 'restore', from)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(why),
    });
    expect(digest()).toBe(before);
  });

  it.each([
    [{ wornOut: true }],
    [{ counterfeit: { realBlocks: 256, cacheBlocks: 200 } }],
    [{ counterfeit: { realBlocks: 512, wrapBlocks: 512 } }],
  ])('finds that a card with %j has not kept the image', async (settings) => {
    const { sd } = onSim({}, { size: MIB });
    Object.assign(sim, quirks(settings));
    expect(await sd('restore', '-y', source())).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/block \d+ reads back differently/),
    });
  });

  it('warns, before it asks, of a file that does not look like an image', async () => {
    const { sdWith, local } = rig({}, { size: MIB });
    writeFileSync(local('video'), patternBytes(4096));
    const warning = /no partition table and no FAT or exFAT volume.*Replace everything/s;
    expect((await sdWith({ typed: 'n\n' }, 'restore', local('video'))).stderr).toMatch(warning);
    expect((await sdWith({ typed: 'n\n' }, 'restore', source())).stderr).not.toMatch(warning);
  });

  it('leaves no volume to mount when it is interrupted', async () => {
    const { sd, sdWith } = onSim({ old: DATA }, { size: MIB, table: 'mbr' });
    const stop = new AbortController();
    when('blocksWritten', 300, () => stop.abort());
    expect((await sdWith({ signal: stop.signal }, 'restore', '-y', source())).stderr).toMatch(
      /did not finish/,
    );
    expect((await sd('ls')).stderr).toMatch(/EMEDIUMTYPE/);
  });
});

describe.each(['fat16', 'exfat'])('--skip-free on %s', (type) => {
  function used() {
    const made = onSim({ gone: patternBytes(2 * MIB), data: DATA }, { type, table: 'mbr', size: 16 * MIB });
    made.onVolume((volume) => volume.unlink('/gone'));
    return made;
  }

  it('backs up and restores the files, and little else', async () => {
    const { sd, local } = used();
    expect(await sd('backup', '--skip-free', local('copy'))).toMatchObject({ status: 0, stderr: '' });
    expect([statSync(local('copy')).size, sim.card.stats.blocksRead < 2000]).toEqual([16 * MIB, true]);
    const other = onSim({ old: patternBytes(4 * MIB) }, { size: 16 * MIB });
    expect((await other.sd('restore', '-y', '--skip-free', local('copy'))).status).toBe(0);
    expect(sim.card.stats.blocksWritten).toBeLessThan(2000);
    expect([other.files(), other.problems()]).toEqual([{ data: DATA.toString('latin1') }, []]);
  });

  it('skips nothing of a damaged volume', async () => {
    const { local, image, patch } = used();
    if (type === 'exfat') patch('data', 'date', 'utf16le');
    else {
      // The entry then leads to the first cluster, which is marked free.
      const bytes = readFileSync(image);
      bytes.writeUInt16LE(2, bytes.indexOf('DATA    ') + 26);
      writeFileSync(image, bytes);
    }
    expect((await command(['backup', '--skip-free', local('copy'), '--image', image])).stderr).toMatch(
      /nothing is skipped/,
    );
    expect(same(local('copy'), image)).toBe(true);
  });
});

describe('probe', () => {
  const ARGS = ['probe', '--cache-size', '64K'];

  it('asks, passes a genuine card, and leaves it as it was', async () => {
    const { sd, sdWith, digest } = onSim({ data: DATA }, { size: MIB + 512 });
    const before = digest();
    expect((await sd(...ARGS)).stderr).toMatch(/add --yes/);
    expectNothingWritten();
    expect(await sdWith({ typed: 'y\n' }, ...ARGS)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/holds/),
    });
    expect(digest()).toBe(before);
  });

  it('finds where a counterfeit ends', async () => {
    const { sd } = onSim({}, { size: MIB });
    Object.assign(sim, quirks({ counterfeit: { realBlocks: 1000, cacheBlocks: 64 } }));
    const { status, stdout } = await sd(...ARGS, '--yes', '--json');
    expect([status, JSON.parse(stdout)]).toEqual([
      3,
      { blockCount: 2048, usableBlocks: 1000, genuine: false },
    ]);
  });

  it('puts its blocks back at Ctrl-C', async () => {
    const { sdWith, digest } = onSim({ data: DATA }, { size: MIB });
    const [before, stop] = [digest(), new AbortController()];
    when('blocksWritten', 100, () => stop.abort());
    expect((await sdWith({ signal: stop.signal }, ...ARGS, '--yes')).status).toBe(130);
    expect(digest()).toBe(before);
  });
});
