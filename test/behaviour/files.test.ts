import { constants } from 'node:fs';
import { expect, it } from 'vitest';
import { patternBytes } from '../support/images.ts';
import { blankDevice, codeOf, describeEachFacade, describeEachVolume, failure, readAfterCut } from './rig.ts';

describeEachVolume('files', (rig) => {
  it.each([1, 48, undefined])(
    'keeps a large file written in odd parts, with cacheBlocks %s',
    async (cacheBlocks) => {
      const volume = await rig.mount({ cacheBlocks });
      const data = patternBytes(700_001);
      const file = await volume.open('/big', 'w');
      for (let at = 0, part = 1; at < data.length; at += part) {
        part = Math.min(((part * 31) % 200_003) + 1, data.length - at);
        await file.write(data, at, part);
      }
      expect(data.equals(await (await rig.remount(volume)).readFile('/big'))).toBe(true);
    },
  );

  it('has each path operation, sync and close on the card when it returns', async () => {
    const store = blankDevice(rig.type);
    const volume = await rig.mount({}, store);
    await volume.writeFile('/a', 'written');
    expect(readAfterCut(store, '/a')).toBe('written');
    await volume.appendFile('/a', '+');
    await volume.copyFile('/a', '/b');
    await volume.rename('/b', '/c');
    await volume.truncate('/a', 2);
    expect([readAfterCut(store, '/a'), readAfterCut(store, '/c')]).toEqual(['wr', 'written+']);
    const file = await volume.open('/log', 'w');
    const steps = [() => file.sync(), () => file.datasync(), () => volume.sync(), () => file.close()];
    for (const [index, step] of steps.entries()) {
      await file.write('x');
      await file.write('x');
      await step();
      expect(readAfterCut(store, '/log')).toBe('xx'.repeat(index + 1));
    }
  });

  it.each(['as', constants.O_WRONLY | constants.O_CREAT | constants.O_SYNC])(
    'stores each write at once with flags %s',
    async (flags) => {
      const store = blankDevice(rig.type);
      const file = await (await rig.mount({}, store)).open('/log', flags);
      for (const part of ['a', 'b', 'c']) await file.write(part);
      expect(readAfterCut(store, '/log')).toBe('abc');
    },
  );

  it('keeps no buffer of the caller, and gives each caller its own', async () => {
    const volume = await rig.mount();
    const file = await volume.open('/f', 'w+');
    for (const size of [10, 10, 200_000]) {
      const buffer = Buffer.alloc(size, 7);
      await file.write(buffer);
      buffer.fill(9);
    }
    (await volume.readFile('/f')).fill(9);
    expect(Buffer.alloc(200_020, 7).equals(await volume.readFile('/f'))).toBe(true);
  });

  it('never sends small writes to clusters that the file has lost', async () => {
    const volume = await rig.mount();
    const file = await volume.open('/f', 'w+');
    for (let i = 0; i < 50; i++) await file.write(Buffer.alloc(100, 'f'));
    await volume.truncate('/f', 0);
    await volume.writeFile('/other', Buffer.alloc(9000, 'o'));
    await volume.appendFile('/f', Buffer.alloc(6000, 'a'));
    await file.write('!');
    expect(await volume.readFile('/other', 'latin1')).toBe('o'.repeat(9000));
    expect(await volume.readFile('/f', 'latin1')).toBe(`${'a'.repeat(5000)}!${'a'.repeat(999)}`);
  });

  it('gives up preallocated space on truncate', async () => {
    const volume = await rig.mount();
    const { bfree, bsize } = await volume.statfs();
    const file = await volume.open('/f', 'w');
    await file.preallocate(bsize * 20);
    await file.truncate(bsize);
    expect((await volume.statfs()).bfree).toBe(bfree - 1);
  });

  it('replaces a file from parts only once the last has come', async () => {
    const store = blankDevice(rig.type);
    const volume = await rig.mount({}, store);
    await volume.writeFile('/f', 'old');
    const seen = [];
    function* parts(fails) {
      yield 'n';
      yield patternBytes(300_000);
      seen.push(readAfterCut(store, '/f'));
      if (fails) throw new Error('the sensor failed');
    }
    const { bfree } = await volume.statfs();
    expect((await failure(() => volume.writeFile('/f', parts(true)))).message).toBe('the sensor failed');
    expect([await volume.readFile('/f', 'utf8'), (await volume.statfs()).bfree]).toEqual(['old', bfree]);
    await volume.writeFile('/f', parts(false));
    expect([seen, readAfterCut(store, '/f', null).length]).toEqual([['old', 'old'], 300_001]);
  });
});

describeEachFacade('files', (rig) => {
  it('takes every overload of read', async () => {
    const volume = await rig.mount();
    await volume.writeFile('/f', '0123456789');
    const file = await volume.open('/f');
    const dots = () => Buffer.from('....');
    const text = async (...args) => (await file.read(...args)).buffer.toString();
    expect(await text(dots(), 1, 2, 5n)).toBe('.56.');
    expect(await text(dots(), { offset: 2, position: 8 })).toBe('..89');
    expect(await text({ buffer: dots(), length: 1 })).toBe('0...');
    expect(await text(dots(), null, null, -1)).toBe('1234');
    expect(await text(dots(), 0, 0)).toBe('....');
    const words = new Uint16Array(2);
    expect(await file.read(words, 2, 2, 0)).toEqual({ bytesRead: 2, buffer: Uint16Array.of(0, 0x3130) });
    const rest = await file.read();
    expect([rest.bytesRead, rest.buffer.length, rest.buffer.toString('utf8', 0, 5)]).toEqual([
      5,
      16384,
      '56789',
    ]);
  });

  it('takes every overload of write', async () => {
    const volume = await rig.mount();
    const file = await volume.open('/f', 'w');
    const bytes = Buffer.from('abcdef');
    expect((await file.write(bytes)).buffer).toBe(bytes);
    await file.write(bytes, 4);
    await file.write(bytes, { offset: 1, length: 1, position: 0 });
    await file.write(new DataView(bytes.buffer, bytes.byteOffset + 2, 2), 1, 1, 1n);
    expect(await file.write('2121', null, 'hex')).toEqual({ bytesWritten: 2, buffer: '2121' });
    expect((await file.write('é', 2)).bytesWritten).toBe(2);
    await file.writeFile(['x', Uint8Array.of(121)]);
    await file.appendFile('eg==', 'base64');
    expect(await volume.readFile('/f', { encoding: 'utf8' })).toBe('bdéefef!!xyz');
  });

  it('takes an open file in place of a path, and flushes it on request', async () => {
    const store = blankDevice(rig.type);
    const volume = await rig.mount({}, store);
    const file = await volume.open('/f', 'w');
    await volume.writeFile(file, 'one');
    await volume.appendFile(file, 'two', { flush: true });
    expect(readAfterCut(store, '/f')).toBe('onetwo');
    expect(await volume.readFile(await volume.open('/f'), 'utf8')).toBe('onetwo');
  });

  it('obeys the flag and encoding of the whole-file calls', async () => {
    const volume = await rig.mount();
    expect(await volume.readFile('/f', { flag: 'a+' })).toStrictEqual(Buffer.alloc(0));
    await volume.appendFile('/f', 'été', { flag: 'w', encoding: 'latin1' });
    await volume.writeFile('/f', 'E', { flag: 'r+' });
    await volume.writeFile('/f', Uint16Array.of(0x2121), { flag: 'a' });
    expect(await volume.readFile('/f', 'hex')).toBe('4574e92121');
    expect(await codeOf(() => volume.writeFile('/f', '', { flag: 'wx' }))).toBe('EEXIST');
    expect(await codeOf(() => volume.appendFile('/f', ['x'], { flag: 'ax' }))).toBe('EEXIST');
    expect(await codeOf(() => volume.writeFile('/f', 'x', { flag: 'r' }))).toBe('EBADF');
    await volume.unlink('/f');
  });

  it('opens a directory to stat and sync it', async () => {
    const volume = await rig.mount();
    await volume.mkdir('/d');
    await volume.writeFile('/f', '');
    const directory = await volume.open('/d', constants.O_RDONLY | constants.O_DIRECTORY);
    await directory.sync();
    expect((await directory.stat()).isDirectory()).toBe(true);
    expect(await codeOf(() => directory.read())).toBe('EISDIR');
    expect(await codeOf(() => volume.open('/d', constants.O_CREAT))).toBe('EISDIR');
    expect(await codeOf(() => volume.open('/f', constants.O_DIRECTORY))).toBe('ENOTDIR');
  });

  it('stops at an aborted signal, keeps the old content and ends the source', async () => {
    const volume = await rig.mount();
    await volume.writeFile('/f', 'old');
    const controller = new AbortController();
    const { signal } = controller;
    let ended = false;
    function* parts() {
      try {
        yield 'new';
        controller.abort('why');
        for (;;) yield 'more';
      } finally {
        ended = true;
      }
    }
    const aborted = { name: 'AbortError', code: 'ABORT_ERR', cause: 'why' };
    expect(await failure(() => volume.writeFile('/f', parts(), { signal }))).toMatchObject(aborted);
    expect(await failure(() => volume.writeFile('/f', 'new', { signal }))).toMatchObject(aborted);
    expect(await failure(() => volume.readFile('/f', { signal }))).toMatchObject(aborted);
    expect(await failure(() => volume.rm('/f', { signal }))).toMatchObject(aborted);
    expect([ended, await volume.readFile('/f', 'utf8')]).toEqual([true, 'old']);
  });

  it('lets the source of writeFile read from the same volume', async () => {
    const volume = await rig.mount();
    await volume.writeFile('/f', 'abc');
    function* twice() {
      yield volume.readFile('/f');
      yield volume.readFile('/f');
    }
    await volume.writeFile('/f', twice());
    expect(await volume.readFile('/f', 'utf8')).toBe('abcabc');
  });
});
