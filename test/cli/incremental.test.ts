// Copies that move only what they must, counted in blocks on the simulated bus.
import { readFileSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { ImageStore, mountSimulatedSync } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { MIB, patternBytes } from '../support/images.ts';
import { expectNothingWritten, onSim, sim, when } from './faulty-sim.ts';
import { readTree, writeTree } from './rig.ts';

const LOG = patternBytes(MIB);
const LOG_BLOCKS = LOG.length / 512;

describe.each(['fat12', 'exfat'])('--skip-unchanged on %s', (type) => {
  it('puts a file only if its size or time differs', async () => {
    const { sd, local, files } = onSim({}, { type });
    const write = (name, content, seconds) => {
      writeTree(local('in'), { [name]: content });
      utimesSync(local('in', name), seconds, seconds);
    };
    const put = () => sd('put', '-r', '--skip-unchanged', `${local('in')}/.`, '/www');
    for (const name of ['same', 'sub/size', 'time']) write(name, 'old', 1e9 + 1.987);
    await put();
    await put();
    expectNothingWritten();
    write('same', 'new', 1e9 + 1.987);
    write('sub/size', 'longer', 1e9 + 1.987);
    write('time', 'new', 1e9 + 2.001);
    await put();
    expect(files()).toEqual({ 'www/same': 'old', 'www/sub/size': 'longer', 'www/time': 'new' });
  });

  it('gets a file only if its size or time differs', async () => {
    const { sd, local, onVolume } = onSim({ log: LOG, note: 'old' }, { type });
    const get = () => sd('get', '-r', '--skip-unchanged', '/', local('out'));
    await get();
    onVolume((volume) => {
      volume.writeFile('/note', 'new');
      volume.utimes('/note', 1e9, 1e9);
    });
    await get();
    expect(readTree(local('out'))).toEqual({ log: LOG.toString('latin1'), note: 'new' });
    expect(sim.card.stats.blocksRead).toBeLessThan(LOG_BLOCKS / 10);
  });
});

describe('get --append', () => {
  it('fetches only what the log has gained', async () => {
    const { sd, local, onVolume } = onSim({ log: LOG.subarray(0, -700) });
    await sd('get', '--append', '/log', local('log'));
    onVolume((volume) => volume.appendFile('/log', LOG.subarray(-700)));
    expect(await sd('get', '--append', '/log', local('log'))).toMatchObject({ status: 0, stderr: '' });
    expect(readFileSync(local('log')).equals(LOG)).toBe(true);
    expect(statSync(local('log')).mtimeMs).toBe(onVolume((volume) => volume.stat('/log').mtimeMs));
    expect(sim.card.stats.blocksRead).toBeLessThan(LOG_BLOCKS / 10);
  });

  it('goes on from where it was interrupted', async () => {
    const { sd, sdWith, local } = onSim({ log: LOG });
    const stop = new AbortController();
    when('blocksRead', LOG_BLOCKS * 0.8, () => stop.abort());
    expect((await sdWith({ signal: stop.signal }, 'get', '--append', '/log', local('log'))).status).toBe(130);
    await sd('get', '--append', '/log', local('log'));
    expect(readFileSync(local('log')).equals(LOG)).toBe(true);
    expect(sim.card.stats.blocksRead).toBeLessThan(LOG_BLOCKS / 2);
  });

  it.each([
    ['is longer', Buffer.concat([LOG, LOG])],
    ['begins differently', Buffer.concat([Buffer.from('?!'), LOG.subarray(2, 5000)])],
    ['ends differently', Buffer.concat([LOG.subarray(0, 5000), Buffer.from('?!')])],
  ])('does not add to a copy that %s', async (_, old) => {
    const { sd, local } = onSim({ log: LOG });
    writeFileSync(local('log'), old);
    expect((await sd('get', '--append', '/log', local('log'))).stderr).toMatch(/copied whole/);
    expect(readFileSync(local('log')).equals(LOG)).toBe(true);
    expect(readFileSync(local('log.~1~')).equals(old)).toBe(true);
  });

  it('keeps every generation of a log that begins again, and no second copy of one that was touched', async () => {
    const { sd, local, onVolume } = onSim();
    for (const [day, rows] of ['monday\n', 'tuesday\n', '', 'thursday\n', 'thursday\n'].entries()) {
      onVolume((volume) => volume.writeFile('/log', rows), { now: () => 1e12 + day * 864e5 });
      expect((await sd('get', '-r', '--append', '/', local('out'))).status).toBe(0);
    }
    expect(readTree(local('out'))).toEqual({
      log: 'thursday\n',
      'log.~1~': 'monday\n',
      'log.~2~': 'tuesday\n',
    });
  });

  it('does not follow a link', async () => {
    const { sd, local } = onSim({ log: 'first second' });
    writeTree(local(), { elsewhere: 'first', 'out/other': '' });
    symlinkSync(local('elsewhere'), local('out', 'log'));
    expect((await sd('get', '--append', '/log', local('out'))).stderr).toMatch(/symbolic link/);
    expect(readFileSync(local('elsewhere'), 'utf8')).toBe('first');
  });
});

it.each(['fat16', 'exfat'])(
  'put of 500 small files writes no more than creating them does, on %s',
  async (type) => {
    const options = { type, size: 16 * MIB };
    const tree = Object.fromEntries(
      Array.from({ length: 500 }, (_, i) => [`reading-${1000 + i}.csv`, `${i}\n`]),
    );
    const writes = ({ stats: { commands } }) => (commands.CMD24 ?? 0) + (commands.CMD25 ?? 0);
    const store = ImageStore.open(onSim({}, options).image);
    const volume = mountSimulatedSync({ card: { store } });
    volume.mkdir('/data');
    for (const [name, content] of Object.entries(tree)) volume.writeFile(`/data/${name}`, content);
    volume.close();
    store.close();

    const { sd, local, onVolume } = onSim({}, options);
    writeTree(local('data'), tree);
    for (const path of ['data/reading-1499.csv', 'data']) utimesSync(local(path), 1e9, 1e9);
    expect((await sd('put', '-r', local('data'), '/')).status).toBe(0);
    expect(writes(sim.card)).toBeLessThanOrEqual(writes(volume.card));
    const times = onVolume((card) =>
      ['/data', '/data/reading-1499.csv'].map((path) => card.stat(path).mtimeMs),
    );
    expect(times).toEqual([1e12, 1e12]);
  },
);

it('rm -r of 1,000 files in 50 directories takes at most 250 write commands', async () => {
  const tree = Object.fromEntries(
    Array.from({ length: 1000 }, (_, i) => [`t/dir${Math.floor(i / 20)}/sensor-reading-${i % 20}.csv`, 'x']),
  );
  const { sd, onVolume, problems } = onSim(tree, { type: 'fat16', size: 16 * MIB });
  expect((await sd('rm', '-r', '/t')).status).toBe(0);
  const { CMD24 = 0, CMD25 = 0 } = sim.card.stats.commands;
  expect(CMD24 + CMD25).toBeLessThanOrEqual(250);
  expect([onVolume((volume) => volume.readdir('/')), problems()]).toEqual([[], []]);
});

it('tail reads only the end of a log', async () => {
  const { sd } = onSim({ log: '0123456\n'.repeat(MIB / 8) });
  expect((await sd('tail', '/log')).stdout).toBe('0123456\n'.repeat(10));
  expect(sim.card.stats.blocksRead).toBeLessThan(LOG_BLOCKS / 10);
});
