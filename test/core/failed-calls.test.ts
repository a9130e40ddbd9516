import { check, format, mount } from 'sdcard-fs/blocking';
import { MemoryDevice, mountSimulated, mountSimulatedSync } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';

const BLOCKS = { fat12: 2 ** 11, fat16: 2 ** 14, fat32: 2 ** 17, exfat: 2 ** 13 };
const ROW = 'a row that is long enough to need another block\n'.repeat(12);

function withHandle(flags, work) {
  return (volume) => {
    const file = volume.open('/logs/today.csv', flags);
    return { call: () => work(file), after: () => file.close() };
  };
}

const byPath = (work) => (volume) => ({ call: () => work(volume) });

/** These are taken back whenever they fail. */
const REVERSIBLE = {
  appendFile: byPath((volume) => volume.appendFile('/logs/today.csv', ROW)),
  'appendFile to a new file': byPath((volume) => volume.appendFile('/logs/a new long name.csv', ROW)),
  'writeFile of a new file': byPath((volume) => volume.writeFile('/new.txt', ROW, { flag: 'wx' })),
  mkdir: byPath((volume) => volume.mkdir('/logs/2031')),
  'write with O_SYNC': withHandle('as', (file) => file.write(ROW)),
  'a large write': withHandle('a', (file) => file.write(Buffer.alloc(300_000, 1))),
  'appendFile with flush': withHandle('a', (file) => file.appendFile(ROW, { flush: true })),
};

const OTHERS = {
  writeFile: byPath((volume) => volume.writeFile('/logs/today.csv', ROW)),
  'writeFile in parts': byPath((volume) => volume.writeFile('/logs/today.csv', [ROW, ROW])),
  'appendFile in parts': byPath((volume) => volume.appendFile('/logs/today.csv', [ROW, ROW])),
  copyFile: byPath((volume) => volume.copyFile('/other.txt', '/logs/today.csv')),
  'open with w': byPath((volume) => volume.open('/other.txt', 'w').close()),
  'an overwrite': withHandle('rs+', (file) => file.write(ROW, 3)),
  'mkdir of several': byPath((volume) => volume.mkdir('/a/b/c', { recursive: true })),
  unlink: byPath((volume) => volume.unlink('/other.txt')),
  rm: byPath((volume) => volume.rm('/logs', { recursive: true })),
  rename: byPath((volume) => volume.rename('/other.txt', '/logs/moved.txt')),
  'rename over a file': byPath((volume) => volume.rename('/other.txt', '/logs/today.csv')),
  truncate: byPath((volume) => volume.truncate('/other.txt', 2)),
  utimes: byPath((volume) => volume.utimes('/other.txt', 1e9, 1e9)),
  setAttributes: byPath((volume) => volume.setAttributes('/other.txt', { hidden: true })),
  setLabel: byPath((volume) => volume.setLabel('NEW')),
};

function prepared(type) {
  const store = new MemoryDevice(BLOCKS[type]);
  format(store, { type });
  const volume = mount(store, { now: () => 1.6e12 });
  volume.mkdir('/logs');
  volume.writeFile('/logs/today.csv', 'first\n'.repeat(300));
  volume.writeFile('/other.txt', 'other\n'.repeat(3000));
  volume.close();
  return store;
}

function contentOf(store) {
  const volume = mount(store.clone(), { readOnly: true });
  const files = volume.readdir('/', { recursive: true }).map((name) => {
    const stats = volume.stat(name);
    return [
      name,
      volume.getAttributes(name),
      stats.isFile() && [stats.mtimeMs, volume.readFile(name, 'hex')],
    ];
  });
  volume.close();
  return JSON.stringify([volume.label, files]);
}

/** Fails each write of a call in turn, as a card does that is pulled just before or just after it stores. */
function* failures(blank, prepare) {
  for (let failAt = 1; ; failAt++) {
    for (const stores of [false, true]) {
      const store = blank.clone();
      let left = Number.POSITIVE_INFINITY;
      const write = (block, data) => {
        if (--left > 0 || (left === 0 && stores)) store.write(block, data);
        if (left <= 0) throw Object.assign(new Error('pulled'), { code: 'ENOMEDIUM' });
      };
      const volume = mount({ blockCount: store.blockCount, read: store.read.bind(store), write });
      const { call, after } = prepare(volume);
      left = failAt;
      let error;
      try {
        call();
      } catch (thrown) {
        error = thrown;
      }
      left = Number.POSITIVE_INFINITY;
      const atOnce = contentOf(store);
      after?.();
      volume.close();
      if (!error) return expect(failAt).toBeGreaterThan(1);
      expect(error.code).toBe('ENOMEDIUM');
      yield { error, atOnce, later: contentOf(store), store, where: `write ${failAt}, stored: ${stores}` };
    }
  }
}

describe.each(Object.keys(BLOCKS))('a call that fails on %s', (type) => {
  const blank = prepared(type);
  const before = contentOf(blank);

  it.each(Object.entries(REVERSIBLE))('%s has no later effect', (_, prepare) => {
    for (const { error, atOnce, later, store, where } of failures(blank, prepare)) {
      expect(later === before, where).toBe(true);
      expect(atOnce === before || error.mayHaveApplied, where).toBe(true);
      const kinds = check(store).problems.map(({ kind }) => kind);
      expect(kinds.filter((kind) => !['not-closed', 'lost-clusters', 'free-count'].includes(kind))).toEqual(
        [],
      );
    }
  });

  it.each(Object.entries(OTHERS))('%s has no effect, or says that it may have', (_, prepare) => {
    const flags = new Set();
    for (const { error, atOnce, later, where } of failures(blank, prepare)) {
      flags.add(error.mayHaveApplied);
      expect((later === before && atOnce === before) || error.mayHaveApplied, where).toBe(true);
    }
    expect(flags).toContain(undefined);
  });
});

it('stores a row once if it is appended again after a pull at any moment', async () => {
  let retries = 0;
  for (let ms = 0; ms < 3; ms += 0.1) {
    const volume = await mountSimulated({ card: { size: 2 ** 23 } });
    await volume.appendFile('/log.csv', '1\n');
    const pull = volume.bus.clock.sleep(ms).then(() => volume.card.remove());
    const error = await volume.appendFile('/log.csv', '2\n').catch((thrown) => thrown);
    await pull;
    volume.card.insert();
    if (error) await volume.appendFile('/log.csv', '2\n').then(() => retries++);
    expect(await volume.readFile('/log.csv', 'utf8')).toBe('1\n2\n');
    await volume.close();
  }
  expect(retries).toBeGreaterThan(10);
});

describe('a mount that has touched more blocks than it can remember', () => {
  function aged() {
    const volume = mountSimulatedSync({
      card: { size: 2 ** 26 },
      format: { type: 'exfat', clusterSize: 2 ** 15 },
      cacheBlocks: 64,
    });
    volume.mkdir('/early');
    volume.mkdir('/kept');
    volume.writeFile('/early/a.txt', 'a');
    const log = volume.open('/kept/log.csv', 'a');
    log.write('first\n');
    log.sync();
    volume.mkdir('/hours');
    for (let hour = 0; hour < 40; hour++) volume.mkdir(`/hours/${hour}`);
    log.write('second\n');
    return { volume, log };
  }

  function whileOut({ card, bus }, work) {
    card.remove();
    const pc = mount(card.store);
    work(pc);
    pc.close();
    bus.clock.sleep(2000);
    card.insert();
  }

  it('survives a brown-out, and reads little to be sure', () => {
    const { volume, log } = aged();
    whileOut(volume, () => {});
    const { blocksRead } = volume.card.stats;
    log.sync();
    expect(volume.card.stats.blocksRead - blocksRead).toBeLessThan(64);
    expect(volume.readFile('/kept/log.csv', 'utf8')).toBe('first\nsecond\n');
    volume.close();
  });

  it('still notices a change to an open file', () => {
    const { volume, log } = aged();
    whileOut(volume, (pc) => pc.appendFile('/kept/log.csv', 'from a PC\n'));
    expect(() => log.sync()).toThrow('ESTALE');
    expect(() => volume.close()).toThrow('ESTALE');
  });

  it('sees a change to what it had forgotten', () => {
    const { volume } = aged();
    whileOut(volume, (pc) => pc.rename('/early/a.txt', '/early/b.txt'));
    expect(volume.readFile('/early/b.txt', 'utf8')).toBe('a');
    volume.close();
  });
});
