import { once } from 'node:events';
import { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import pino from 'pino';
import { check } from 'sdcard-fs/blocking';
import { createLog } from 'sdcard-fs/log';
import { mountSimulatedSync, SimBus, SimCard } from 'sdcard-fs/sim';
import { describe, expect, it, vi } from 'vitest';
import { blankCard, filesOn, NOON, onPc, Socket, textOn } from './rig.ts';

const DAY = 86_400_000;
const rows = (count, from = 0) => Array.from({ length: count }, (_, i) => `${from + i},21.5\n`);
const end = (log) => finished(log.end());

describe('as a stream', () => {
  it('takes pino, and its flush', async () => {
    const socket = new Socket();
    const log = socket.log();
    const logger = pino({ base: null, timestamp: false }, log);
    logger.info({ celsius: 21.5 }, 'reading');
    await new Promise((resolve) => logger.flush(resolve));
    expect(filesOn(socket.card)).toEqual({
      'log-00000001-2031-05-17.log': '{"level":30,"celsius":21.5,"msg":"reading"}\n',
    });
    await end(log);
    expect(check(socket.card.store).problems).toEqual([]);
  });

  it('keeps lines whole when a byte stream cuts them anywhere', async () => {
    const socket = new Socket();
    const text = `${rows(500).join('')}no line feed`;
    const source = Readable.from(text.match(/.{1,77}/gs), { objectMode: false });
    await pipeline(source, socket.log({ rotateBytes: 1000 }));
    const files = Object.values(filesOn(socket.card));
    expect(files.join('')).toBe(text);
    expect(files.slice(0, -1).every((file) => file.endsWith('\n') && file.length <= 1000)).toBe(true);
    expect(files).toHaveLength(5);
  });

  it('keeps binary writes whole, and copies them', async () => {
    const socket = new Socket();
    const log = socket.log({ rotateBytes: 10 });
    const record = Buffer.alloc(4);
    for (const text of ['a\na\n', '\n\n\nb', 'c\ncc']) {
      await new Promise((resolve) => log.write(record.fill(text), resolve));
    }
    await end(log);
    expect(Object.values(filesOn(socket.card))).toEqual(['a\na\n\n\n\nb', 'c\ncc']);
  });

  it('stores what it accepted when the source of a pipeline fails', async () => {
    const socket = new Socket();
    const log = socket.log();
    async function* source() {
      yield 'kept\n';
      throw new Error('the sensor broke');
    }
    await expect(pipeline(source, log)).rejects.toThrow('the sensor broke');
    if (!log.closed) await new Promise((resolve) => log.once('close', resolve));
    expect(textOn(socket.card)).toBe('kept\n');
  });

  it('syncs on time, in two write commands', async () => {
    const socket = new Socket();
    const log = socket.log({ syncMs: 1000 });
    log.write('1\n');
    await log.flush();
    const { blocksWritten } = socket.card.stats;
    log.write('2\n');
    await socket.clock.sleep(900);
    log.write('3\n');
    expect(textOn(socket.card)).toBe('1\n');
    await socket.clock.sleep(150);
    expect(textOn(socket.card)).toBe('1\n2\n3\n');
    expect(socket.card.stats.blocksWritten - blocksWritten).toBe(2);
    expect(log.seen.sync.at(-1)).toEqual({ path: log.path, offset: 2, bytes: 4, records: 2 });
    await end(log);
  });

  it('has closed the card when end calls back, since programs exit there', async () => {
    const socket = new Socket();
    const atEnd = await new Promise((resolve) =>
      socket.log().end('1\n', () => resolve(socket.card.store.clone())),
    );
    expect(check(atEnd).problems).toEqual([]);
  });

  it('flushes what is corked', async () => {
    const socket = new Socket();
    const log = socket.log();
    log.cork();
    log.write('1\n');
    await log.flush();
    expect(textOn(socket.card)).toBe('1\n');
    await end(log);
  });

  it('keeps a blocking volume while a neighbour holds the bus', async () => {
    const [bus, card] = [new SimBus(), blankCard()];
    const mount = vi.fn(() => mountSimulatedSync({ bus, card }));
    const log = createLog({ mount, retryMs: 1 });
    log.write('1\n');
    await log.flush();
    await bus.lock.run(async () => {
      log.write('2\n');
      log.flush();
      expect((await once(log, 'offline'))[0].code).toBe('EBUSY');
    });
    await end(log);
    expect([textOn(card), mount.mock.calls.length]).toEqual(['1\n2\n', 1]);
  });

  it('takes a blocking volume', async () => {
    const card = blankCard();
    await finished(createLog({ mount: () => mountSimulatedSync({ card }) }).end('1\n'));
    expect(textOn(card)).toBe('1\n');
  });

  it('fails with the error of a listener, and keeps the records', async () => {
    const socket = new Socket();
    const log = socket.log().on('file', () => expect.fail('a bug'));
    await expect(finished(log.end('1\n'))).rejects.toThrow('a bug');
    expect(textOn(socket.card)).toBe('1\n');
  });

  it.each([
    [{ mount: undefined }, 'mount must be a function'],
    [{ rotatebytes: 1 }, 'the option rotatebytes does not exist'],
    [{ rotateBytes: '10M' }, 'rotateBytes must be'],
    [{ header: 'too long', rotateBytes: 5 }, 'rotateBytes must be'],
    [{ name: 'a/b' }, 'name must be'],
    [{ name: 'a:b' }, 'EINVAL'],
    [{ extension: 'csv' }, 'extension must be'],
    [{ syncMs: -1 }, 'syncMs must be'],
    [{ whenFull: 'block' }, "whenFull must be 'wait' or 'drop'"],
  ])('refuses %j', (options, message) => {
    expect(() => new Socket().log(options)).toThrow(message);
  });

  it.each([
    [{ mount: () => ({}) }, 'the result of mount must be a volume'],
    [{ mount: () => mountSimulatedSync({ cachebLocks: 1 }) }, 'cachebLocks'],
    [{ keepFreeBytes: 2 ** 30 }, "keepFreeBytes must be less than the volume's"],
  ])('fails at once for a mistake that no card can put right: %#', async (options, message) => {
    await expect(finished(new Socket().log(options))).rejects.toThrow(message);
    const log = new Socket().log(options).on('error', () => {});
    log.write('1\n');
    await expect(log.flush()).rejects.toThrow(message);
  });
});

describe('files', () => {
  it('rotate by size between records, each with the header', async () => {
    const socket = new Socket();
    const log = socket.log({ name: 'data', extension: '.csv', header: 'n,c\n', rotateBytes: 20 });
    for (const row of [...rows(3), `${'x'.repeat(30)}\n`, 'last\n']) log.write(row);
    await end(log);
    expect(filesOn(socket.card)).toEqual({
      'data-00000001-2031-05-17.csv': 'n,c\n0,21.5\n1,21.5\n',
      'data-00000002-2031-05-17.csv': 'n,c\n2,21.5\n',
      'data-00000003-2031-05-17.csv': `n,c\n${'x'.repeat(30)}\n`,
      'data-00000004-2031-05-17.csv': 'n,c\nlast\n',
    });
    expect(log.seen.file).toHaveLength(4);
  });

  it('rotate by the day of each record, and sort by age whatever the clock says', async () => {
    const socket = new Socket();
    for (const times of [
      [NOON, NOON + 1, NOON + DAY],
      [0, NOON + DAY],
    ]) {
      let now;
      const log = socket.log({ rotateDaily: true, now: () => now });
      for (now of times) log.write(`${now}\n`);
      await end(log);
    }
    expect(filesOn(socket.card)).toEqual({
      'log-00000001-2031-05-17.log': `${NOON}\n${NOON + 1}\n`,
      'log-00000002-2031-05-18.log': `${NOON + DAY}\n`,
      'log-00000003-1970-01-01.log': '0\n',
      'log-00000004-2031-05-18.log': `${NOON + DAY}\n`,
    });
  });

  it('go on after a restart, unless the header has changed', async () => {
    const socket = new Socket();
    for (const header of ['a\n', 'a\n', 'b\n']) await finished(socket.log({ header }).end('1\n'));
    expect(Object.values(filesOn(socket.card))).toEqual(['a\n1\n1\n', 'b\n1\n']);
  });

  it('never join a line to the half of one that an earlier run left', async () => {
    const socket = new Socket();
    for (const text of ['binary', 'records', '1\n2', '3\n']) await finished(socket.log().end(text));
    expect(Object.values(filesOn(socket.card))).toEqual(['binaryrecords1\n2', '3\n']);
  });

  it('make way for new records when one of them fills the card', async () => {
    const socket = new Socket();
    onPc(socket.card.store, (pc) => pc.writeFile('/photos', Buffer.alloc(1_950_000)));
    const log = socket.log({ rotateBytes: 1e6, keepFreeBytes: 1000 });
    // They come in batches larger than all the room that there is.
    for (const row of rows(30)) log.write(row.repeat(2000));
    await end(log);
    expect(log.seen.offline).toEqual([]);
    expect(textOn(socket.card).endsWith('29,21.5\n')).toBe(true);
  });

  it('keep the last records when other files have taken the reserve', async () => {
    const socket = new Socket();
    onPc(socket.card.store, (pc) => pc.writeFile('/photos', Buffer.alloc(1_500_000)));
    await pipeline(rows(5), socket.log({ rotateBytes: 14, keepFreeBytes: 1e6 }));
    expect(textOn(socket.card)).toBe(rows(3, 2).join(''));
  });

  it('go on in a directory with a torn block', async () => {
    const socket = new Socket();
    const { store } = socket.card;
    await pipeline(rows(12), socket.log({ rotateBytes: 1 }));
    const image = Buffer.alloc(store.blockCount * 512);
    store.read(0, image);
    store.write(Math.floor(image.indexOf('6-', 0, 'utf16le') / 512), Buffer.alloc(512, 0xff));
    expect(() => filesOn(socket.card)).toThrow('EUCLEAN');
    const log = socket.log({ rotateBytes: 1 });
    await finished(log.end('new\n'));
    expect(log.path).toBe('/logs/log-00000013-2031-05-17.log');
    expect(onPc(store, (pc) => pc.readFile(log.path, 'utf8'))).toBe('new\n');
  });

  it('start anew when the program takes the current one away', async () => {
    const socket = new Socket();
    const log = socket.log({ header: 'h\n' });
    log.write('1\n');
    await log.flush();
    await log.volume.rm('/logs', { recursive: true });
    await finished(log.end('2\n'));
    expect(filesOn(socket.card)).toEqual({ 'log-00000002-2031-05-17.log': 'h\n2\n' });
  });

  it("are deleted oldest first to keep space free, and only the log's own", async () => {
    const socket = new Socket();
    const others = [
      'log-00000000-2020-01-01.log.gz',
      'log-1.log',
      'logger-00000000-2020-01-01.log',
      'notes.txt',
    ];
    const kept = 'log-00000001-2020-01-01.log';
    onPc(socket.card.store, (pc) => {
      pc.mkdir('/logs');
      for (const name of [...others, kept]) pc.writeFile(`/logs/${name}`, 'theirs');
      pc.setAttributes(`/logs/${kept}`, { readOnly: true });
    });
    const log = socket.log({ rotateBytes: 200_000, keepFreeBytes: 1_000_000 });
    await pipeline(
      rows(12).map((row) => row.repeat(25_000)),
      log,
    );
    const names = Object.keys(filesOn(socket.card));
    expect(names).toEqual(expect.arrayContaining([...others, kept]));
    expect([
      ...log.seen.delete,
      ...names.filter((name) => name.includes('2031')).map((name) => `/logs/${name}`),
    ]).toEqual(log.seen.file);
    const { bfree, bsize } = onPc(socket.card.store, (pc) => pc.statfs());
    expect(bfree * bsize).toBeGreaterThanOrEqual(1_000_000);
    expect(bfree * bsize).toBeLessThan(1_220_000);
  });

  it('are deleted to make room in a root directory that is full', async () => {
    const socket = new Socket();
    const log = socket.log({
      directory: '/',
      rotateBytes: 1,
      keepFreeBytes: 0,
      mount: () => mountSimulatedSync({ card: socket.card }),
    });
    onPc(socket.card.store, (pc) => {
      for (let i = 0; i < 500; i++) pc.writeFile(`/${i}`, '');
    });
    await pipeline(rows(5), log);
    expect(log.seen.delete).toEqual(log.seen.file.slice(0, 2));
  });

  it('are never deleted without keepFreeBytes: the log waits for room', async () => {
    const socket = new Socket();
    onPc(socket.card.store, (pc) => pc.writeFile('/large', Buffer.alloc(1_900_000)));
    const log = socket.log();
    log.write('x'.repeat(300_000));
    expect((await once(log, 'offline'))[0].code).toBe('ENOSPC');
    await log.volume.unlink('/large');
    await end(log);
    expect(textOn(socket.card)).toHaveLength(300_000);
  });
});

describe('without a card', () => {
  it('holds a bounded amount, makes writers wait, and catches up in order', async () => {
    const socket = new Socket();
    socket.card.remove();
    const log = socket.log({ bufferBytes: 5000 });
    let taken = 0;
    const source = (function* () {
      for (const row of rows(20_000)) {
        taken += row.length;
        yield row;
      }
    })();
    const piped = pipeline(source, log);
    await socket.clock.sleep(20_000);
    expect(taken).toBeLessThan(5000 + log.writableHighWaterMark + 20);
    expect(log.volume).toBeUndefined();
    socket.card.insert();
    await piped;
    expect(textOn(socket.card)).toBe(rows(20_000).join(''));
    expect([log.seen.offline.map(({ code }) => code), log.seen.online.length]).toEqual([['ENOMEDIUM'], 1]);
  });

  it('drops and counts new records if told to', async () => {
    const socket = new Socket();
    socket.card.remove();
    const log = socket.log({ bufferBytes: 70, whenFull: 'drop' });
    await once(log, 'offline');
    for (const row of rows(100)) log.write(row);
    await socket.clock.sleep(7000);
    expect(log.writableLength).toBe(0);
    socket.card.insert();
    await end(log);
    expect(textOn(socket.card)).toBe(rows(10).join(''));
    expect(log.seen.drop).toEqual([90]);
  });

  it('gives flush and end a deadline, and says what is lost', async () => {
    const socket = new Socket();
    socket.card.remove();
    const log = socket.log({ timeoutMs: 3000 });
    log.write('12345\n');
    await expect(log.flush()).rejects.toThrow(
      'ENOMEDIUM: 6 bytes of the log were not stored and are still held',
    );
    await expect(end(log)).rejects.toThrow('ENOMEDIUM: 6 bytes of the log were not stored and are lost');
    expect(socket.clock.now()).toBeLessThan(15_000);
  });

  it('keeps that deadline when writers wait and retries are rare', async () => {
    const socket = new Socket();
    socket.card.remove();
    const log = socket.log({ timeoutMs: 3000, retryMs: 600_000, bufferBytes: 10 });
    for (const row of rows(10)) log.write(row);
    await socket.clock.sleep(5000);
    await expect(end(log)).rejects.toThrow('70 bytes of the log were not stored and are lost');
    expect(socket.clock.now()).toBeLessThan(12_000);
  });

  it('says why a card cannot be written', async () => {
    const socket = new Socket();
    socket.card.writeProtected = true;
    const log = socket.log();
    expect((await once(log, 'offline'))[0].message).toMatch(/^EROFS.*protected/);
    await end(log);
  });

  it.each(['pulled', 'swapped'])(
    'stores each record once when the card is %s at any moment',
    async (what) => {
      let announced = 0;
      for (const isNewFile of [false, true]) {
        for (let ms = 0; ms < (isNewFile ? 8 : 4); ms += 0.25) {
          const socket = new Socket();
          const cards = [socket.card, blankCard()];
          const log = socket.log({ rotateBytes: isNewFile ? 2 : 100 });
          log.write('1\n');
          await log.flush();
          log.write('2\n');
          const flushed = log.flush();
          await socket.clock.sleep(ms);
          socket.card.remove();
          await socket.clock.sleep(3000);
          if (what === 'pulled') socket.card.insert();
          else socket.swap(cards[1]);
          await flushed;
          socket.swap(cards[0]);
          await socket.clock.sleep(3000);
          await finished(log.end('3\n'));
          announced += log.seen.duplicate.length;
          const files = cards.map(filesOn);
          const byName = files.flatMap((each) => Object.entries(each)).sort();
          expect(byName.map(([, text]) => text).join(''), `at ${ms} ms`).toBe('1\n2\n3\n');
          expect(check(socket.card.store).problems).toEqual([]);
        }
      }
      expect(announced > 0).toBe(what === 'swapped');
    },
  );

  it('repairs after a power cut', async () => {
    const socket = new Socket();
    const first = socket.log();
    first.write('1\n');
    await first.flush();
    const next = new Socket(new SimCard({ store: socket.card.store.clone() }));
    const log = next.log();
    await finished(log.end('2\n'));
    expect(log.seen.repair[0].problems.map(({ kind }) => kind)).toContain('not-closed');
    expect(Object.values(filesOn(next.card))).toEqual(['1\n2\n']);
    expect(check(next.card.store).problems).toEqual([]);
    await end(first);
  });
});
