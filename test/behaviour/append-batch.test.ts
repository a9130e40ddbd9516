import { mountSimulated } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { blankDevice, makeRig, readAfterCut, TYPES } from './rig.ts';

const rows = Array.from({ length: 100 }, (_, index) => `${index}`.padStart(19, '.').concat('\n'));
const codesOf = async (calls) => (await Promise.allSettled(calls)).map(({ reason }) => reason?.code);

describe('appendFile calls that are queued at once', () => {
  it.for(['fat32', 'exfat'])('cost at most 6 write commands for 100 on %s', async (type) => {
    await using volume = await mountSimulated({ bus: { concurrent: false }, format: { type } });
    await volume.writeFile('/log', 'header\n');
    const writes = () => (volume.card.stats.commands.CMD24 ?? 0) + (volume.card.stats.commands.CMD25 ?? 0);
    const before = writes();
    await Promise.all(rows.map((row) => volume.appendFile('/log', row)));
    expect(writes() - before).toBeLessThanOrEqual(6);
    expect(await volume.readFile('/log', 'utf8')).toBe(`header\n${rows.join('')}`);
  });

  it.for(TYPES)('resolve in order, each once its row is on the card, on %s', async (type) => {
    const store = blankDevice(type);
    const volume = await makeRig('async', type).mount({}, store);
    const resolved = [];
    const appends = rows.slice(0, 10).map(async (row) => {
      await volume.appendFile('/log', row);
      expect(readAfterCut(store, '/log')).toContain(row);
      resolved.push(row);
    });
    await Promise.all([...appends, volume.access('/').then(() => resolved.push('next call'))]);
    expect(resolved).toEqual([...rows.slice(0, 10), 'next call']);
  });

  it('overtake no other call', async () => {
    const volume = await makeRig('async', 'fat16').mount();
    const file = await volume.open('/log', 'a');
    const results = await Promise.all([
      volume.appendFile('/log', 'a'),
      volume.appendFile('/log', 'b'),
      volume.readFile('/log', 'utf8'),
      volume.appendFile('/log', 'c'),
      file.write('d').then(() => {}),
      volume.appendFile('/log', 'e'),
      volume.appendFile('/other', 'x'),
      volume.appendFile('/log', 'f'),
      volume.rename('/log', '/old'),
      volume.appendFile('/log', 'g'),
    ]);
    expect(results.filter(Boolean)).toEqual(['ab']);
    const contents = ['/old', '/other', '/log'].map((path) => volume.readFile(path, 'utf8'));
    expect(await Promise.all(contents)).toEqual(['abcdef', 'x', 'g']);
  });

  it('fail one by one for a bad argument, an abort or lack of room', async () => {
    const volume = await makeRig('async', 'fat16').mount();
    const { bfree, bsize } = await volume.statfs();
    await volume.writeFile('/filler', Buffer.alloc((bfree - 2) * bsize));
    const codes = await codesOf([
      volume.appendFile('/log', 'a'),
      volume.appendFile('/log', 'b'),
      volume.appendFile('/log', Buffer.alloc(2 * bsize)),
      volume.appendFile('/log', 7),
      volume.appendFile('/log', 'c'),
      volume.appendFile('/log', 'x', { signal: AbortSignal.abort() }),
      volume.appendFile('/log', 'd'),
    ]);
    expect(codes.map((code) => code ?? 'ok').join(' ')).toBe(
      'ok ok ENOSPC ERR_INVALID_ARG_TYPE ok ABORT_ERR ok',
    );
    expect(await volume.readFile('/log', 'utf8')).toBe('abcd');
  });

  it.for(TYPES)('leave just the rows whose calls resolved, whichever write fails, on %s', async (type) => {
    const { api } = makeRig('async', type);
    for (let failing = 1, writes = 1; failing <= writes; failing++) {
      const store = blankDevice(type);
      writes = Number.NEGATIVE_INFINITY;
      const write = (block, data) => {
        if (++writes === failing) throw new Error('a loose wire');
        store.write(block, data);
      };
      const volume = await api.mount({ blockCount: store.blockCount, read: store.read.bind(store), write });
      await volume.writeFile('/log', '');
      writes = 0;
      const codes = await codesOf(rows.map((row) => volume.appendFile('/log', row)));
      const during = writes;
      writes = Number.NEGATIVE_INFINITY;
      await volume.close();
      expect(readAfterCut(store, '/log'), `write ${failing}`).toBe(
        rows.filter((_, at) => !codes[at]).join(''),
      );
      writes = during;
    }
  });
});
