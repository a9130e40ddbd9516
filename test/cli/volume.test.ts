import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { Writable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { blankImage, MIB } from '../support/images.ts';
import { command, lines, readTree, rig, writeTree } from './rig.ts';

describe('info', () => {
  it('describes the card, the partitions and the volume', async () => {
    const { sd } = rig({}, { target: '--sim', table: 'mbr', label: 'Logs', type: 'fat16', size: 16 * MIB });
    expect((await sd('info')).stdout).toMatch(
      /Card +16.8 MB SDSC.*Partition 1 +FAT16.*Volume +FAT16 "LOGS"/s,
    );
    expect(JSON.parse((await sd('info', '--json', '--max-hz', '4M')).stdout)).toMatchObject({
      size: 16 * MIB,
      card: { type: 'SDSC', hz: 4e6, crc: 'on', cid: { serialNumber: 1 } },
      partitions: [{ number: 1, content: 'fat16' }],
      volume: { type: 'fat16', label: 'LOGS', unclean: false },
    });
  });

  it('describes a card that has no volume', async () => {
    const { sd, image } = rig();
    writeFileSync(image, Buffer.alloc(MIB));
    const { status, stdout } = await sd('info', '--json');
    expect(status).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({
      size: MIB,
      volume: null,
      problem: expect.stringMatching(/blank/),
    });
  });
});

describe('format', () => {
  it.each(['y\n', ' YES \n'])('shows the card, asks, and goes ahead at %j', async (typed) => {
    const { sdWith, files } = rig({ a: 'A' }, { label: 'PHOTOS' });
    const { status, stdout, stderr } = await sdWith({ typed }, 'format', '--type', 'exfat', '--label', 'New');
    expect(stderr).toMatch(/"PHOTOS".*\nErase everything on this image\? \[y\/N\] /);
    expect([status, stdout, files()]).toEqual([0, expect.stringMatching(/^Formatted: exFAT "New"/), {}]);
  });

  it.each([
    ['n\n', [], /nothing was changed/],
    ['\n', [], /nothing was changed/],
    ['', [], /nothing was changed/],
    ['yellow\ny\n', [], /nothing was changed/],
    [undefined, [], /add --yes/],
    ['y\n', ['--type', 'fat32'], /^sdcard-fs: E\w+: .*FAT32/i],
    ['y\n', ['--label', 'far too long a label'], /^sdcard-fs: EINVAL.*label/],
    ['y\n', ['--yes', '--partition', '1'], /whole card/],
    ['y\n', ['--yes', '--size', '1M'], /exists already; leave --size out/],
  ])('changes nothing at %j with %j', async (typed, args, why) => {
    const { sdWith, digest } = rig({ a: 'A' });
    const before = digest();
    expect(await sdWith({ typed }, 'format', ...args)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(why),
    });
    expect(digest()).toBe(before);
  });

  it('fits the volume to an image that is smaller than its simulated card', async () => {
    const image = blankImage(5e9);
    expect((await command(['format', '--yes', '--sim', image])).status).toBe(0);
    const { size, partitions } = JSON.parse((await command(['info', '--json', '--sim', image])).stdout);
    expect(size).toBeGreaterThan(5e9);
    expect((partitions[0].start + partitions[0].blockCount) * 512).toBeLessThanOrEqual(5e9);
  });

  it('creates an image, but only for a volume that fits', async () => {
    const image = rig().local('new.img');
    expect((await command(['format', '--image', image, '--size', '1M', '--type', 'fat32'])).status).toBe(1);
    expect(existsSync(image)).toBe(false);
    const { stdout } = await command([
      'format',
      '--image',
      image,
      '--size',
      '128M',
      '--cluster-size',
      '4K',
      '--json',
    ]);
    expect(JSON.parse(stdout)).toMatchObject({ type: 'fat16', clusterSize: 4096 });
    expect(statSync(image).size).toBe(128 * MIB);
  });
});

describe('check', () => {
  it('reports damage with status 3, and mends it only with --repair', async () => {
    const { sd, patch, digest, files } = rig({ 'GONE.TXT': 'lost data', kept: 'K' });
    expect(await sd('check')).toMatchObject({ status: 0, stdout: 'No problems found.\n' });
    patch('GONE    TXT', '\xe5');
    const before = digest();
    expect(await sd('check')).toMatchObject({ status: 3, stdout: expect.stringMatching(/check --repair/) });
    expect(JSON.parse((await sd('check', '--json')).stdout).problems).toMatchObject([
      { kind: 'lost-clusters' },
    ]);
    expect(digest()).toBe(before);
    const { status, stdout } = await sd('check', '--repair');
    expect([status, stdout]).toEqual([0, expect.stringMatching(/\(repaired\)/)]);
    expect(files()[/saved as \/(.*)/.exec(stdout)[1]]).toMatch(/^lost data/);
    expect((await sd('check')).status).toBe(0);
  });
});

describe('the target and the trace', () => {
  it('comes from the environment, unless the flags name one', async () => {
    const [first, second] = [rig({ first: '' }), rig({ second: '' })];
    const env = { SDCARD_FS_TARGET: `--sim '${first.image}'` };
    expect((await command(['ls'], { env })).stdout).toBe('first\n');
    expect((await command(['--image', second.image, 'ls'], { env })).stdout).toBe('second\n');
  });

  it('is a log, or a waveform by its extension', async () => {
    const { sd, local } = rig({}, { target: '--sim' });
    await sd('doctor', '--trace', local('bus.log'));
    expect(readFileSync(local('bus.log'), 'utf8')).toMatch(/CMD0 .*CMD8 .*ACMD41 .*CMD1[78] /s);
    await sd('ls', '--trace', local('bus.VCD'));
    expect(readFileSync(local('bus.VCD'), 'utf8')).toContain('$enddefinitions');
  });
});

describe('a mistake', () => {
  it.each([
    ['ls', 2, /no card is named; give --spi/],
    ['ls --image a --sim b', 2, /does not go with/],
    ['ls --spi 0.0', 2, /--dummy and --cs/],
    ['lss --image IMAGE', 2, /did you mean ls/],
    ['ls --fast --image IMAGE', 2, /unknown option '--fast'.*--help/s],
    ['put one --image IMAGE', 2, /missing required argument 'dest'/],
    ['format --type ntfs --image IMAGE', 2, /fat12, fat16/],
    ['bench --size 0 --image IMAGE', 2, /number of bytes/],
    ['check --undo-file IMAGE.undo --image IMAGE', 2, /need --repair/],
    ['ls --partition x --image IMAGE', 2, /whole number/],
    ['ls --partition 2 --image IMAGE', 1, /no partition 2; /],
    ['ls --code-page 1 --image IMAGE', 1, /--code-page must be/],
    ['ls --max-hz 5 --sim IMAGE', 1, /--max-hz must be/],
    ['ls --trace IMAGE.log --image IMAGE', 1, /no bus to trace; use --sim/],
    ['ls --image IMAGE.missing', 1, /does not exist; check the path/],
    ['cat /maxHz;codePage --image IMAGE', 1, /'\/maxHz;codePage'; check the path/],
    ['put IMAGE.missing / --image IMAGE', 1, /ENOENT.*missing'; check the path/],
  ])('in "%s" gives one line with the fix', async (text, expected, fix) => {
    const { image } = rig({}, { size: MIB });
    const { status, stdout, stderr } = await command(
      text.split(' ').map((word) => word.replace('IMAGE', image)),
    );
    expect([status, stdout, lines(stderr)]).toEqual([expected, '', [expect.stringMatching(fix)]]);
    expect(stderr).toMatch(/^sdcard-fs: /);
  });

  it('on the way out is reported, unless the reader has merely left', async () => {
    const { sdWith } = rig({ a: 'A' });
    const failing = (code) =>
      new Writable({ write: (_, __, done) => done(Object.assign(new Error(code), { code })) });
    for (const args of [['ls'], ['cat', '/a'], ['doctor']]) {
      expect(await sdWith({ stdout: failing('EPIPE') }, ...args)).toMatchObject({ status: 141, stderr: '' });
      expect(await sdWith({ stdout: failing('ENOSPC') }, ...args)).toMatchObject({
        status: 1,
        stderr: 'sdcard-fs: ENOSPC; free some space\n',
      });
    }
  });
});

it("gives the same result when the manual's first sample is run twice", async () => {
  const manual = readFileSync(new URL('../../docs/cli.md', import.meta.url), 'utf8');
  const steps = /```sh\r?\n(.*?)```/s.exec(manual)[1].match(/(?<=^npx sdcard-fs ).*?(?= *(#.*)?$)/gm);
  const { sd, local, files } = rig({ 'logs/day.csv': 'rows' }, { target: '--sim' });
  writeTree(local('site'), { 'index.html': 'page' });
  for (const step of [...steps, ...steps]) {
    const args = step.split(' ').map((word) => word.replace(/^(site|saved-logs)/, (name) => local(name)));
    expect(await sd(...args)).toMatchObject({ status: 0, stderr: '' });
  }
  expect(files()).toEqual({ 'logs/day.csv': 'rows', 'www/index.html': 'page' });
  expect(readTree(local('saved-logs'))).toEqual({ 'day.csv': 'rows' });
});

it('documents every command and flag that its help names', async () => {
  const manual = readFileSync(new URL('../../docs/cli.md', import.meta.url), 'utf8');
  const { status, stdout } = await command(['--help']);
  const names = stdout.split('Commands:')[1].match(/(?<=^ {2})(?!help|sdcard|export)\w+/gm);
  expect([status, names.length]).toEqual([0, 19]);
  for (const name of names) {
    expect(manual).toContain(`\`${name}`);
    const flags = (await command([name, '--help'])).stdout.match(/--[a-z-]+/g);
    expect(flags.filter((flag) => !manual.includes(flag))).toEqual([]);
  }
});
