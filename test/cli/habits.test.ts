// Commands and flags that people know from a shell.
import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { MIB, patternBytes } from '../support/images.ts';
import { describeWith, runTool } from '../support/tools.ts';
import { lines, rig } from './rig.ts';

it('ls takes -la, -lh, -t and -S', async () => {
  const { sd, onVolume } = rig({ '.hidden': '', big: Buffer.alloc(1_500_000), small: 'x' });
  onVolume((volume) => volume.utimes('/small', 4e9, 4e9));
  expect((await sd('ls', '-la')).stdout).toBe((await sd('ls', '-l')).stdout);
  expect(lines((await sd('ls', '-lh')).stdout)[1]).toMatch(/^----a +1.5 MB .* big$/);
  expect(lines((await sd('ls', '-1S')).stdout)).toEqual(['big', 'small', '.hidden']);
  expect(lines((await sd('ls', '-t')).stdout)[0]).toBe('small');
});

it('ls -h prints help, unless there is a long listing for it to change', async () => {
  const { sd } = rig({ a: 'A' });
  for (const args of [['-h'], ['/a', '-h'], ['-r', '-h']])
    expect(await sd('ls', ...args)).toMatchObject({ status: 0, stdout: expect.stringMatching(/^Usage: /) });
  for (const args of [['-l', '-h'], ['-h', '--long'], ['-hl']])
    expect((await sd('ls', ...args)).stdout).toMatch(/^----a +1 B /);
  expect((await sd('ls', '-ah')).stdout).toBe('a\n');
});

it('cp and mv take -f', async () => {
  const { sd, files } = rig({ 'src/a': 'A', b: 'B' });
  await sd('cp', '-rf', '/src', '/copy');
  await sd('mv', '-f', '/b', '/src/a');
  expect(files()).toEqual({ 'src/a': 'B', 'copy/a': 'A' });
});

it('format takes a type in any case', async () => {
  const { sd } = rig({}, { size: 64 * MIB });
  expect((await sd('format', '-y', '--type', 'FAT32', '--table', 'MBR')).stdout).toMatch(/^Formatted: FAT32/);
  expect((await sd('format', '-y', '--type', 'exFAT')).stdout).toMatch(/^Formatted: exFAT/);
});

describeWith(['mtools'], 'label', () => {
  it('prints, sets and clears it', async () => {
    const { sd, image, problems } = rig({}, { label: 'OLD' });
    expect((await sd('label')).stdout).toBe('OLD\n');
    expect((await sd('label', 'far too long a label')).stderr).toMatch(/EINVAL.*label/);
    await sd('label', 'NEW');
    expect(String(runTool('mlabel', ['-s', '-i', image, '::']))).toMatch(/label is NEW/);
    await sd('label', '');
    expect([(await sd('label')).stdout, problems()]).toEqual(['\n', []]);
  });
});

describe.skipIf(process.platform !== 'linux')("tail prints what the system's does", () => {
  const log = Array.from({ length: 9000 }, (_, i) => `${i},${'x'.repeat(i % 31)}\n`).join('');
  const files = { log, unended: `${log}last`, blank: '\n\n\n', empty: '', long: 'x'.repeat(5000) };

  it.each(
    [[], ['-n', '0'], ['-n1'], ['-3'], ['-n', '8000'], ['-n', '+8990'], ['-c', '2K'], ['-c', '+3']].map(
      (args) => [args],
    ),
  )('with %j', async (args) => {
    const { sd, local } = rig(files);
    for (const [name, input] of Object.entries(files)) {
      writeFileSync(local(name), input);
      expect((await sd('tail', ...args, name)).stdout).toBe(String(runTool('tail', [...args, local(name)])));
    }
  });

  it('for several files', async () => {
    const { sd } = rig({ a: '1\n2\n', b: '3\n' });
    expect((await sd('tail', '-n1', '*')).stdout).toBe('==> /a <==\n2\n\n==> /b <==\n3\n');
  });
});

describe('cp', () => {
  it.each(['fat12', 'exfat'])('copies a tree with its times on %s', async (type) => {
    const { sd, files, problems, onVolume } = rig({ 'src/a': 'A', 'src/sub/b': 'B' }, { type });
    onVolume((volume) => volume.utimes('/src/a', 1e9, 1e9));
    expect((await sd('cp', '/src', '/copy')).stderr).toMatch(/add -r/);
    expect(await sd('cp', '-r', '/src', '/copy')).toMatchObject({ status: 0, stderr: '' });
    expect([files(), problems()]).toEqual([
      { 'src/a': 'A', 'src/sub/b': 'B', 'copy/a': 'A', 'copy/sub/b': 'B' },
      [],
    ]);
    expect(onVolume((volume) => volume.stat('/copy/a').mtimeMs)).toBe(1e12);
  });

  it.each([
    ['/src/a', '/SRC/A'],
    ['/src/a', '/src'],
    ['/src', '/src/sub'],
    ['/src', '/SRC/sub/new'],
    ['/src', '/'],
    ['/', '/new'],
  ])('does not copy %s to itself as %s', async (source, dest) => {
    const tree = { 'src/a': 'A', 'src/sub/b': 'B' };
    const { sd, files } = rig(tree);
    expect((await sd('cp', '-r', source, dest)).stderr).toMatch(/itself/);
    expect(files()).toEqual(tree);
  });
});

describe('a dash', () => {
  it('is standard input for put, and standard output for get', async () => {
    const { sd, sdWith } = rig();
    const piped = patternBytes(200_000);
    expect((await sdWith({ piped }, 'put', '-', '/data')).status).toBe(0);
    expect((await sd('get', '/data', '-')).bytes.equals(piped)).toBe(true);
  });

  it.each([
    [['put', '-', '/'], /has no name/],
    [['put', '-', 'other', '/'], /only source/],
    [['get', '--append', '/a', '-'], /need a file/],
    [['get', '-r', '/', '-'], /EISDIR/],
  ])('is refused in %j', async (args, why) => {
    expect(await rig({ a: 'A' }).sd(...args)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(why),
    });
  });
});

it('mv into a directory keeps a name composed, however it was typed', async () => {
  const { sd, files } = rig({ 'Caf\u00e9': 'A', 'dir/b': 'B' });
  await sd('mv', '/Cafe\u0301', '/dir');
  expect(files()).toEqual({ 'dir/Caf\u00e9': 'A', 'dir/b': 'B' });
});

describeWith(['mtools'], 'a decomposed name', () => {
  it.each([
    ['Cafe\u0301', 'Caf\u00e9'],
    ['\u304b\u3099', '\u304c'],
    // NFC would make other characters of the ohm sign and of this form of a kanji.
    ['10\u2126 \ufa19', '10\u2126 \ufa19'],
  ])('%j is stored as %j', async (given, stored) => {
    const { sd, local, image } = rig();
    writeFileSync(local(given), 'x');
    for (let run = 0; run < 2; run++) {
      await sd('mkdir', '-p', `/${given} dir`);
      expect((await sd('put', local(given), '/')).stderr).toBe('');
      await sd('put', local(given), `/${given} dir/${given} 2`);
    }
    expect(lines(String(runTool('mdir', ['-/b', '-i', image, '::']))).sort()).toEqual(
      [`::/${stored}`, `::/${stored} dir/`, `::/${stored} dir/${stored} 2`].sort(),
    );
  });
});
