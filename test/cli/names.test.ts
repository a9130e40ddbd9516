import { linkSync, mkdirSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { lines, readTree, rig, writeTree } from './rig.ts';

const CONTROL = /[^\P{Cc}\n]|\p{Bidi_Control}/u;

/** Gives the file or directory 'Nam_1' a long name of five characters that no sound volume has. */
function misname({ patch }, name) {
  patch('Nam_1', name.padEnd(5, '\0'), 'utf16le');
}

describe.skipIf(process.platform === 'win32')('get', () => {
  it.each(['../up', '..\\up', '/a/up', '..', '.', '. .'])('stays inside with the name %j', async (name) => {
    for (const held of ['Nam_1', 'Nam_1/up']) {
      const card = rig({ [`top/${held}`]: 'hostile', 'top/plain': 'P' });
      misname(card, name);
      mkdirSync(card.local('a/b'), { recursive: true });
      await card.sd('get', '-r', '/top', card.local('a/b/out'));
      const { 'card.img': _, ...written } = readTree(card.home);
      expect(Object.values(written).sort()).toEqual(['P', 'hostile']);
      expect(Object.keys(written).filter((path) => !path.startsWith('a/b/out/'))).toEqual([]);
    }
  });

  it('follows no link that lies in the destination, and copies the rest', async () => {
    const { sd, local } = rig({
      'top/dir/a': 'new',
      'top/file': 'new',
      'top/dangling': 'new',
      'top/hard': 'new',
      'top/z': 'Z',
    });
    const outside = writeTree(local('outside'), { a: 'old', file: 'old', hard: 'old' });
    mkdirSync(local('out/top'), { recursive: true });
    symlinkSync(outside, local('out/top/dir'));
    symlinkSync(local('outside/file'), local('out/top/file'));
    symlinkSync(local('outside/none'), local('out/top/dangling'));
    linkSync(local('outside/hard'), local('out/top/hard'));
    const { status, stderr } = await sd('get', '-r', '/top', local('out'));
    expect([status, stderr.match(/is a symbolic link/g).length]).toEqual([1, 3]);
    expect(readTree(outside)).toEqual({ a: 'old', file: 'old', hard: 'old' });
    expect(readTree(local('out'))).toEqual({ 'top/hard': 'new', 'top/z': 'Z' });
  });

  it('follows a link that the user names', async () => {
    const { sd, local } = rig({ a: 'A' });
    writeTree(local('real'), { b: 'old' });
    symlinkSync(local('real'), local('dir'));
    symlinkSync(local('real/b'), local('file'));
    await sd('get', '/a', local('dir'));
    await sd('get', '/a', local('file'));
    expect(readTree(local('real'))).toEqual({ a: 'A', b: 'A' });
  });

  it('never replaces the image that it reads, nor does a trace', async () => {
    const { sd, home, image, digest } = rig({ 'card.img': 'inner' }, { target: '--sim' });
    const before = digest();
    for (const args of [
      ['get', '-r', '/', home],
      ['get', '/card.img', image],
      ['ls', '--trace', image],
    ]) {
      expect(await sd(...args)).toMatchObject({ status: 1, stderr: expect.stringContaining("card's image") });
    }
    expect(digest()).toBe(before);
  });

  it('never puts one file over another, and says so', async () => {
    const card = rig({ 'a/x': '1', 'b/x': '2', 'c/Nam_0': '3', 'c/Nam_1': '4' });
    misname(card, 'Nam_0');
    mkdirSync(card.local('out'));
    const { status, stderr } = await card.sd('get', '-r', '/a/x', '/b/x', '/c', card.local('out'));
    expect(status).toBe(1);
    expect(stderr).toMatch(/'\/c\/Nam_0' is the name of two entries.*\n.*'\/b\/x' was not copied/);
    expect(readTree(card.local('out'))).toEqual({ x: '1', 'c/Nam_0': '3' });
  });

  it('gets past a directory that is inside itself, and a name too long for this host', async () => {
    const card = rig({ 'TOP/LOOP/a': 'A', [`TOP/${'é'.repeat(200)}`]: 'L', 'TOP/z': 'Z' });
    const bytes = readFileSync(card.image);
    const clusterOf = (name) => bytes.indexOf(name.padEnd(11)) + 26;
    bytes.writeUInt16LE(bytes.readUInt16LE(clusterOf('TOP')), clusterOf('LOOP'));
    writeFileSync(card.image, bytes);
    const { status, stderr } = await card.sd('get', '-r', '/TOP', card.local('out'));
    expect([status, stderr]).toEqual([1, expect.stringContaining('inside itself')]);
    expect(readTree(card.local('out')).z).toBe('Z');
  });
});

describe('control characters', () => {
  it.each(['\x1b[2J!', 'a\x9b2J!', 'a\r\n\x07\x7f', 'a\u202eexe'])(
    'in the name %j are spelled out',
    async (name) => {
      const card = rig({ Nam_1: 'x' });
      misname(card, name);
      mkdirSync(card.local('out', name), { recursive: true });
      const runs = [
        ['ls'],
        ['ls', '-lr'],
        ['ls', '--json'],
        ['check'],
        ['get', '-r', '/', card.local('out')],
        ['cat', `/${name}/x`],
        [name],
      ];
      for (const args of runs) {
        const { stdout, stderr } = await card.sdWith({ typed: '', env: { TERM: 'dumb' } }, ...args);
        expect(stdout + stderr).not.toMatch(CONTROL);
        if (args[0] !== 'check') expect(stdout + stderr).toMatch(/\\[xu]/);
      }
      expect(lines((await card.sd('ls')).stdout)).toHaveLength(1);
      expect(JSON.parse((await card.sd('ls', '--json')).stdout)[0].name).toBe(name);
    },
  );

  it('in a label are spelled out', async () => {
    const card = rig({}, { label: 'LABEL' });
    for (let copy = 0; copy < 2; copy++) card.patch('LABEL', 'L\x1b[2J');
    for (const name of ['info', 'doctor', 'format']) {
      const { stdout, stderr } = await card.sdWith({ typed: 'n\n' }, name);
      expect(stdout + stderr).toContain('L\\x1b[2J');
      expect(stdout + stderr).not.toMatch(CONTROL);
    }
  });

  it('in a file are spelled out on a screen, wherever a chunk ends', async () => {
    const filler = 'x'.repeat(65535);
    const { sdWith } = rig({ a: `${filler}\r\n\t\x1b]0;t\x07\r`, b: `${filler}é` });
    expect((await sdWith({ typed: '' }, 'cat', '/a', '/b')).stdout).toBe(
      `${filler}\n\t\\x1b]0;t\\x07\\x0d${filler}é`,
    );
  });
});

// These names need a host that tells them all apart.
describe.skipIf(process.platform !== 'linux').each(['fat12', 'exfat'])('put -r on %s', (type) => {
  it('names each file that FAT cannot hold, and copies the rest', async () => {
    const { sd, local, files, problems } = rig({}, { type });
    const bad = ['a:b', 'what?', 'back\\slash', '..\\up', 'dot.', 'space ', '...', 'tab\there', 'dir*/inner'];
    writeTree(local('in'), { ...Object.fromEntries(bad.map((name) => [name, 'bad'])), dot: 'good' });
    writeFileSync(Buffer.from(`${local('in')}/caf\xe9`, 'latin1'), 'bad');
    symlinkSync('.', local('in/link'));
    const { status, stderr } = await sd('put', '-r', local('in'), '/');
    expect([status, lines(stderr).length]).toEqual([1, bad.length + 2]);
    for (const name of [...bad, 'caf\ufffd', 'link']) {
      expect(stderr).toContain(`/in/${name.split('/')[0].replace('\t', '\\x09')}' was not copied`);
    }
    expect([files(), problems()]).toEqual([{ 'in/dot': 'good' }, []]);
  });

  it.each([
    ['README', 'readme'],
    ['ΣΟΦΙΑ.txt', 'σοφια.txt'],
    ['cafe\u0301', 'café'],
    ['Dir/a', 'dir/a'],
    ['X/a', 'x'],
  ])('names both %s and %s, and keeps the first whole', async (first, second) => {
    const { sd, local, files } = rig({}, { type });
    writeTree(local('in'), { [first]: 'first', [second]: 'second' });
    for (let round = 0; round < 2; round++) {
      const { status, stderr } = await sd('put', '-r', local('in'), '/');
      expect([status, lines(stderr).length]).toEqual([1, 1]);
      for (const name of [first, second]) expect(stderr).toContain(`/in/${name.split('/')[0]}'`);
      expect(files()).toEqual({ [`in/${first.normalize()}`]: 'first' });
    }
  });

  it('leaves the place to the one that the card already has', async () => {
    const { sd, local, files } = rig({ 'in/readme': 'stale' }, { type });
    writeTree(local('in'), { README: 'upper', readme: 'lower' });
    expect((await sd('put', '-r', local('in'), '/')).status).toBe(1);
    expect(files()).toEqual({ 'in/readme': 'lower' });
  });

  it('sees a collision between two sources, and none in one source given twice', async () => {
    const { sd, local, files } = rig({}, { type });
    writeTree(local(), { 'a/x': '1', 'b/x': '2' });
    expect((await sd('put', local('a/x'), local('a/x'), '/')).status).toBe(0);
    expect((await sd('put', local('a/x'), local('b/x'), '/')).status).toBe(1);
    expect(files()).toEqual({ x: '1' });
  });

  it('keeps a name that looks like the short alias of its neighbour', async () => {
    const { sd, local, files } = rig({}, { type });
    const tree = { 'Longfilename.txt': 'long', 'longfi~1.txt': 'short' };
    expect((await sd('put', '-r', `${writeTree(local('in'), tree)}/.`, '/')).status).toBe(0);
    expect(files()).toEqual(tree);
  });
});

describe('put', () => {
  it('does not write through the short alias of a file on the card', async () => {
    const { sd, local, files } = rig({ 'Longfilename.txt': 'long' });
    writeFileSync(local('LONGFI~1.TXT'), 'short');
    expect((await sd('put', local('LONGFI~1.TXT'), '/')).stderr).toMatch(/short name of another file/);
    expect(files()).toEqual({ 'Longfilename.txt': 'long' });
  });

  it('replaces a file whose name on the card differs only in case', async () => {
    const { sd, local, files } = rig({ 'CONFIG.TXT': 'old' });
    writeFileSync(local('config.txt'), 'new');
    expect((await sd('put', local('config.txt'), '/')).status).toBe(0);
    expect(files()).toEqual({ 'CONFIG.TXT': 'new' });
  });

  it('refuses 4 GiB on FAT before it copies a byte', async () => {
    const { sd, local, digest } = rig();
    const before = digest();
    writeFileSync(local('huge'), '');
    truncateSync(local('huge'), 2 ** 32);
    expect((await sd('put', local('huge'), '/')).stderr).toMatch(/EFBIG.*huge.*exFAT/);
    expect(digest()).toBe(before);
  });
});
