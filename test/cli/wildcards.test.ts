import { mkdirSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { lines, readTree, rig } from './rig.ts';

const FILES = {
  'a.csv': '1',
  'B.CSV': '2',
  'ab.txt': '3',
  '._a.csv': '4',
  'a[1].csv': '5',
  'é😀.txt': '6',
  'logs/2024/x.csv': '7',
  'logs/2025/x.csv': '8',
  'logs/2025/y.txt': '9',
};

describe('a wildcard', () => {
  it.each([
    ['/*.csv', '/B.CSV /a.csv /a[1].csv'],
    ['?.csv', '/B.CSV /a.csv'],
    ['/E\u0301?.*', '/é😀.txt'],
    ['/.*', '/._a.csv'],
    ['/a[1].*', '/a[1].csv'],
    ['/*/', '/logs/'],
    ['/logs/*/y.txt', '/logs/2025/y.txt'],
    ['\\logs\\202?\\*.csv', '/logs/2024/x.csv /logs/2025/x.csv'],
    ['/**/*.txt', '/ab.txt /é😀.txt /logs/2025/y.txt'],
    ['/**/**/y*', '/logs/2025/y.txt'],
    ['/logs/2025/**', '/logs/2025/x.csv /logs/2025/y.txt'],
  ])('in %s finds %s', async (pattern, expected) => {
    expect(lines((await rig(FILES).sd('ls', '-d', pattern)).stdout).join(' ')).toBe(expected);
  });

  it('that cannot match a long name gives up', async () => {
    const { sd } = rig({ ['a'.repeat(255)]: '' });
    expect((await sd('ls', `${'*a'.repeat(100)}b`)).stderr).toMatch(/matches nothing/);
  });

  it.each([['ls'], ['cat'], ['tail'], ['rm'], ['get', '.'], ['cp', '/logs'], ['mv', '/logs']])(
    'that matches nothing fails %s',
    async (name, ...dest) => {
      expect(await rig(FILES).sd(name, '/*/*.jpg', ...dest)).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(/^sdcard-fs: ENOENT: '\/\*\/\*.jpg' matches nothing[^\n]*\n$/),
      });
    },
  );

  it('is removed by rm -f, which accepts no match', async () => {
    const { sd, files } = rig({ 'a.csv': '', 'b.csv': '', 'c.txt': '' });
    for (let run = 0; run < 2; run++)
      expect(await sd('rm', '-f', '/*.csv')).toMatchObject({ status: 0, stderr: '' });
    expect(files()).toEqual({ 'c.txt': '' });
  });

  it.each(['/[ab].csv', '/[a-z]*', '/{a,b}.csv'])('is not made of %s, and rm -f says so', async (pattern) => {
    const { sd, files } = rig({ 'a.csv': '' });
    expect(await sd('rm', '-f', pattern)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('only * and ?'),
    });
    expect(await sd('mv', '/a.csv', '/a[1].csv')).toMatchObject({ status: 0 });
    expect(await sd('cp', '/a[1].csv', '/a[2].csv')).toMatchObject({ status: 0 });
    expect(files()).toEqual({ 'a[1].csv': '', 'a[2].csv': '' });
  });

  it('may match a directory and its content for rm -r', async () => {
    const { sd, files, problems } = rig(FILES);
    expect(await sd('rm', '-r', '/**')).toMatchObject({ status: 0, stderr: '' });
    expect([files(), problems()]).toEqual([{ '._a.csv': '4' }, []]);
  });

  it('gives cat, get, cp and mv their sources', async () => {
    const { sd, files, local } = rig({ 'a.csv': '1', 'b.csv': '2', 'one/x': '', 'two/x': '' });
    expect((await sd('cat', '*.csv')).stdout).toBe('12');
    mkdirSync(local('out'));
    await sd('get', '*.csv', local('out'));
    expect(readTree(local('out'))).toEqual({ 'a.csv': '1', 'b.csv': '2' });
    await sd('cp', '*.csv', '/o*');
    await sd('mv', '*.csv', '/t??');
    expect(Object.keys(files()).sort().join(' ')).toBe('one/a.csv one/b.csv one/x two/a.csv two/b.csv two/x');
  });

  it('never puts one match over another', async () => {
    const { sd, local, files } = rig(FILES);
    writeFileSync(local('file'), 'mine');
    for (const args of [
      ['get', '*.csv', local('file')],
      ['mv', '*.csv', '/new'],
      ['cp', '*.csv', '/new'],
      ['mv', '/a.csv', '/*.txt'],
      ['put', local('file'), '/*.txt'],
    ]) {
      expect((await sd(...args)).stderr).toMatch(/is not a directory|matches 2 paths/);
    }
    expect(files()).toEqual(FILES);
    expect((await sd('cp', '/logs/*/x.csv', '/')).stderr).toMatch(/same name as '\/logs\/2024\/x.csv'/);
    expect(files()['x.csv']).toBe('7');
  });
});

it.each([['ls'], ['cat'], ['rm', '-f'], ['mkdir', '-p'], ['mv', '/a'], ['cp', '/a']])(
  '%s gives a hint for a drive letter',
  async (...args) => {
    const { sd } = rig({ a: 'A' });
    // The second is what a shell leaves of the first.
    for (const path of ['E:\\logs', 'E:logs']) {
      expect(await sd(...args, path)).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(/drive letter.*write '\/logs'/),
      });
    }
  },
);
