import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { MIB, patternBytes } from '../support/images.ts';
import { expectNothingWritten, onSim, quirks, sim, when } from './faulty-sim.ts';
import { lines, readTree, rig, writeTree } from './rig.ts';

describe('doctor', () => {
  it('passes each step on a sound card, within the rules of the bus', async () => {
    const { status, stdout } = await onSim({}, { label: 'FINE' }).sd('doctor', '--json');
    const { ok, steps, cleanHz } = JSON.parse(stdout);
    expect([status, ok, cleanHz]).toEqual([0, true, 25e6]);
    expect(steps.map(({ step }) => step).join(' ')).toBe('port reset power-up registers clock card volume');
    expect(steps.at(-1).message).toContain('FAT12 "FINE"');
    expect(sim.card.stats.commands).toHaveProperty('CMD0');
    expect(sim.bus.violations).toEqual([]);
    expectNothingWritten();
  });

  it.each([
    ['MISO stuck high', { busOptions: { misoStuck: 'high' } }, 'reset', /MISO stays high; check/],
    ['MISO stuck low', { busOptions: { misoStuck: 'low' } }, 'reset', /MISO is stuck low; check/],
    ['no card', { onTransfer: (card) => card.remove() }, 'reset', /no card answers.*card is in/],
    ['junk for answers', quirks({ missesReset: { times: 1e6, answer: 'junk' } }), 'reset', /noise/],
    ['a card that never gets ready', quirks({ slowStartMs: 1e6 }), 'power-up', /3\.3 V supply$/],
    ['a locked card', { cardOptions: { locked: true } }, 'registers', /locked/],
    ['errors at speed', quirks({ bitErrors: { aboveHz: 10e6 } }), 'clock', /CRC errors at 12 MHz.*is 8 MHz/],
    [
      'rare errors at speed',
      quirks({ bitErrors: { aboveHz: 5e6, every: 50 } }),
      'clock',
      /--max-hz 4000000$/,
    ],
    ['errors at any speed', quirks({ bitErrors: { aboveHz: 0, every: 20 } }), 'clock', /at every clock/],
    ['an unreadable block', quirks({ unreadableBlocks: [0] }), 'volume', /may be unreadable/],
  ])('stops at %s, with its cause', async (_, fault, step, cause) => {
    const { sd } = onSim();
    Object.assign(sim, fault);
    const { status, stdout } = await sd('doctor');
    expect(status).toBe(1);
    expect(lines(stdout).at(-1)).toMatch(new RegExp(`^FAIL  ${step} `));
    expect(lines(stdout).at(-1)).toMatch(cause);
    expect(lines(stdout).filter((line) => !line.startsWith('ok'))).toHaveLength(1);
    expectNothingWritten();
  });

  it('passes at the clock that it advises', async () => {
    const { sd } = onSim();
    Object.assign(sim, quirks({ bitErrors: { aboveHz: 10e6 } }));
    const { ok, cleanHz } = JSON.parse((await sd('doctor', '--json')).stdout);
    expect([ok, cleanHz]).toEqual([false, 8e6]);
    expect((await sd('doctor', '--max-hz', String(cleanHz))).status).toBe(0);
  });

  it('passes a card that is merely odd, and notes a protected one', async () => {
    const odd = { lowUntilReset: true, slowStartMs: 1500, responseDelay: 12, refusesCrc: 'always' };
    sim.cardOptions = { quirks: odd, writeProtected: true };
    const { status, stdout } = await onSim().sd('doctor');
    expect([status, stdout]).toEqual([0, expect.stringMatching(/^note .*write-protected/m)]);
  });

  it('names the work-arounds in use, as info does, and warns of a missing pull-up', async () => {
    sim.cardOptions = { quirks: { noPullUp: true, refusesScr: true, illegalCommands: ['CMD18'] } };
    const { sd } = onSim();
    const { ok, cleanHz, steps } = JSON.parse((await sd('doctor', '--json')).stdout);
    const names = ['no-pull-up', 'no-scr', 'single-block-reads'];
    expect([ok, cleanHz, steps.flatMap(({ workaround }) => workaround ?? [])]).toEqual([true, 25e6, names]);
    expect((await sd('doctor')).stdout).toMatch(/^note +wiring +MISO has no pull-up.*to 3\.3 V$/m);
    // This small volume takes no multi-block read to describe.
    expect(JSON.parse((await sd('info', '--json')).stdout).card.workarounds).toEqual(names.slice(0, 2));
    expect((await sd('info')).stdout).toMatch(/^Work-around +the card gives no SCR/m);
  });

  it('leaves it to bench to name the work-arounds that only a write shows', async () => {
    sim.cardOptions = { quirks: { refusesMultipleWrite: 'illegal' } };
    const { sd } = onSim();
    const { workarounds } = JSON.parse((await sd('bench', '--size', '64K', '--json')).stdout);
    expect(workarounds).toEqual(['single-block-writes']);
    expect((await sd('bench', '--size', '64K')).stdout).toMatch(/^Work-around: multi-block writes failed/m);
  });

  it('tells a blank card from bad wiring', async () => {
    const { sd, image } = onSim();
    writeFileSync(image, Buffer.alloc(MIB));
    const { status, stdout } = await sd('doctor');
    expect([status, lines(stdout).at(-1)]).toEqual([
      1,
      expect.stringMatching(/^FAIL +volume .*blank; run sdcard-fs format$/),
    ]);
  });
});

describe('a command that reads', () => {
  it('writes nothing, even to a volume that was left open', async () => {
    const { sd, local, digest } = onSim({ a: 'A' }, { type: 'fat16', size: 8 * MIB });
    writeFileSync(local('big'), patternBytes(MIB / 2));
    when('blocksWritten', 100, (card) => card.remove());
    await sd('put', local('big'), '/');
    const before = digest();
    for (const args of [['info'], ['doctor'], ['ls'], ['cat', '/a'], ['get', '/a', local('a')], ['check']]) {
      const { stdout, stderr } = await sd(...args);
      expect(stdout + stderr).toMatch(/not closed/);
      expectNothingWritten();
    }
    expect((await sd('bench', '--read-only', '--size', '64K')).status).toBe(0);
    expectNothingWritten();
    expect(digest()).toBe(before);
  });
});

describe('a copy that does not finish', () => {
  const BIG = patternBytes(2 * MIB);

  it('put: Ctrl-C leaves the old file and a closed volume', async () => {
    const { sdWith, local, files, problems } = onSim(
      { a: 'old', b: 'old' },
      { type: 'fat16', size: 8 * MIB },
    );
    writeTree(local('in'), { a: BIG, b: 'new' });
    const stop = new AbortController();
    when('blocksWritten', 300, () => stop.abort());
    const result = await sdWith({ signal: stop.signal }, 'put', '-r', `${local('in')}/.`, '/');
    expect(result).toMatchObject({ status: 130, stderr: 'sdcard-fs: interrupted\n' });
    expect([files(), problems()]).toEqual([{ a: 'old', b: 'old' }, []]);
  });

  it('put: a pulled card gives one line, and has the old file', async () => {
    const { sd, local, files } = onSim({ a: 'old', b: 'old' });
    writeTree(local('in'), { a: BIG, b: 'new' });
    when('blocksWritten', 300, (card) => card.remove());
    const { status, stderr } = await sd('put', '-r', `${local('in')}/.`, '/');
    expect([status, lines(stderr)]).toEqual([1, [expect.stringMatching(/ENOMEDIUM.*could not be closed/)]]);
    expect(files()).toEqual({ a: 'old', b: 'old' });
  });

  it.each([MIB - 1, 2 * MIB])(
    'put: no room for %i bytes leaves the old file, and the next is copied',
    async (size) => {
      const { sd, local, files, problems } = rig({ a: 'old' }, { size: MIB });
      writeTree(local('in'), { a: BIG.subarray(0, size), b: 'new' });
      const { status, stderr } = await sd('put', '-r', `${local('in')}/.`, '/');
      expect([status, lines(stderr)]).toEqual([1, [expect.stringMatching(/ENOSPC.*; /)]]);
      expect([files(), problems()]).toEqual([{ a: 'old', b: 'new' }, []]);
    },
  );

  it.each([
    ['Ctrl-C', 130, (_, stop) => stop.abort()],
    ['a pulled card', 1, (card) => card.remove()],
  ])('get: %s leaves the old file and no temporary one', async (_, expected, mishap) => {
    const { sdWith, local } = onSim({ a: BIG, b: 'new' });
    writeTree(local('out'), { a: 'old' });
    const stop = new AbortController();
    when('blocksRead', 1000, (card) => mishap(card, stop));
    const { status, stderr } = await sdWith({ signal: stop.signal }, 'get', '-r', '/', local('out'));
    expect([status, lines(stderr).length]).toEqual([expected, 1]);
    expect(readTree(local('out'))).toEqual({ a: 'old' });
  });

  it('get: an unreadable file does not stop the rescue of the others', async () => {
    const { sd, local, image } = onSim({ a: BIG, b: 'saved' });
    const block = readFileSync(image).indexOf(BIG.subarray(MIB, MIB + 64)) / 512;
    Object.assign(sim, quirks({ unreadableBlocks: [block] }));
    const { status, stderr } = await sd('get', '-r', '/', local('out'));
    expect([status, lines(stderr)]).toEqual([1, [expect.stringMatching(/EIO.*'\/a'/)]]);
    expect(readdirSync(local('out'))).toEqual(['b']);
  });
});

describe('Ctrl-C', () => {
  it.each([
    [['bench'], 200],
    [['rm', '-r', '/dir'], 10],
  ])('during %j leaves a sound volume', async (args, blocks) => {
    const many = Object.fromEntries(Array.from({ length: 30 }, (_, i) => [`dir/${i}`, 'x']));
    const { sdWith, files, problems } = onSim(many, { size: MIB });
    const stop = new AbortController();
    when('blocksWritten', blocks, () => stop.abort());
    expect((await sdWith({ signal: stop.signal }, ...args)).status).toBe(130);
    expect(many).toMatchObject(files());
    expect([Object.keys(files()).length > 0, problems()]).toEqual([true, []]);
  });

  it('stops doctor in the middle of its clock test', async () => {
    const stop = new AbortController();
    when('blocksRead', 1, () => stop.abort());
    const { status, stdout } = await onSim().sdWith({ signal: stop.signal }, 'doctor');
    expect([status, lines(stdout).length, sim.bus.violations]).toEqual([130, 1, []]);
    expect(sim.card.stats.blocksRead).toBeLessThan(32);
  });

  it('lets a format finish once it has begun', async () => {
    const { sdWith, files, problems } = onSim({ a: 'A' });
    const stop = new AbortController();
    when('blocksWritten', 1, () => stop.abort());
    const { status, stdout } = await sdWith({ signal: stop.signal }, 'format', '--yes');
    expect([status, stdout]).toEqual([130, expect.stringMatching(/^Formatted/)]);
    expect([files(), problems()]).toEqual([{}, []]);
  });
});

describe('bench', () => {
  it('reports virtual time as simulated, and leaves the card as it was', async () => {
    const { sd, files, problems } = onSim({ a: 'A' });
    const { simulated, hz, results } = JSON.parse((await sd('bench', '--size', '256K', '--json')).stdout);
    expect([simulated, hz, results.length]).toEqual([true, 25e6, 5]);
    // Not above the wire's 25 Mbit/s, as a read from the cache would be.
    for (const { bytesPerSecond } of results) expect(bytesPerSecond).toBeLessThan(25e6 / 8);
    expect(results.find(({ name }) => name === 'read it back').bytesPerSecond).toBeGreaterThan(2e6);
    expect([files(), problems()]).toEqual([{ a: 'A' }, []]);
  });

  it('fails on a card that does not keep what it is given', async () => {
    const { sd, files } = onSim({ a: 'A' });
    Object.assign(sim, quirks({ counterfeit: { realBlocks: 256 } }));
    expect((await sd('bench', '--size', '256K')).stderr).toMatch(/reads back differently/);
    expect(files()).toEqual({ a: 'A' });
  });
});
