// What the host's own disk cannot be the judge of.

import hostFs from 'node:fs';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { mountSimulated, mountSimulatedSync } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { codeOf, describeEachFacade, failure } from '../behaviour/rig.ts';
import { scratchDirectory } from '../support/tools.ts';
import { called } from './rig.ts';

describeEachFacade('nodeFs', (rig) => {
  async function setUp(options) {
    const volume = await rig.mount(options);
    await volume.writeFile('/f', 'text');
    return { volume, fs: rig.api.nodeFs(volume) };
  }

  it("has every member of node:fs, and no function that is the host's", async () => {
    const { fs, volume } = await setUp();
    for (const [ours, nodes] of [
      [fs, hostFs],
      [fs.promises, hostFs.promises],
    ]) {
      expect(Object.keys(ours)).toEqual(expect.arrayContaining(Object.keys(nodes)));
      for (const name of Object.keys(nodes).filter((name) => typeof nodes[name] === 'function')) {
        expect(ours[name], name).toBeTypeOf('function');
        expect(ours[name], name).not.toBe(nodes[name]);
      }
    }
    expect(rig.api.nodeFs(volume)).toBe(fs);
    expect(await codeOf(() => rig.api.nodeFs(Promise.resolve(volume)))).toBe('ERR_INVALID_ARG_TYPE');
  });

  it('refuses links and owners as vfat does', async () => {
    const { fs } = await setUp();
    await using file = await fs.promises.open('/f');
    const calls = {
      symlink: () => fs.promises.symlink('/f', '/g'),
      link: () => called(fs.link, '/f', '/g'),
      chown: () => fs.promises.chown('/f', 1000, -1),
      lchown: () => fs.promises.lchown('/f', -1, 1000),
      fchown: () => file.chown(1000, 1000),
    };
    for (const [syscall, call] of Object.entries(calls)) {
      expect(await failure(call)).toMatchObject({ code: 'EPERM', syscall });
    }
    const { uid, gid } = await file.stat();
    await fs.promises.chown('/f', uid, gid);
    expect(await fs.promises.readdir('/')).toEqual(['f']);
  });

  it('says that it cannot watch', async () => {
    const { fs } = await setUp();
    expect(await codeOf(() => fs.watch('/f'))).toBe('ENOTSUP');
    expect(await codeOf(() => fs.watchFile('/f', () => {}))).toBe('ENOTSUP');
    expect(await codeOf(() => text(fs.promises.watch('/f')))).toBe('ENOTSUP');
  });

  it("keeps its descriptors apart from the host's and another volume's", async () => {
    const [{ fs }, other] = [await setUp(), await setUp()];
    const [fd] = await called(fs.open, '/f');
    await called(other.fs.open, '/f');
    expect(await codeOf(() => hostFs.fstatSync(fd))).toBe('EBADF');
    expect(await codeOf(() => called(other.fs.fstat, fd))).toBe('EBADF');
    expect(await codeOf(() => called(fs.write, 1, 'not for the terminal'))).toBe('EBADF');
  });

  it('marks a cp that fails after it has copied something', async () => {
    const { fs } = await setUp();
    await fs.promises.mkdir('/d');
    await fs.promises.writeFile('/d/a', '');
    const filter = async (src) => src === '/d' || Promise.reject(new Error('no further'));
    const error = await failure(() => fs.promises.cp('/d', '/e', { recursive: true, filter }));
    expect(error).toMatchObject({ message: 'no further', mayHaveApplied: true });
  });

  it('neither takes a failed timed sync for a missing file, nor hides it', async () => {
    await using volume = await (rig.facade === 'async' ? mountSimulated : mountSimulatedSync)({
      syncMs: 100,
    });
    await (await volume.open('/f', 'w')).write('unsynced');
    volume.card.remove();
    await volume.bus.clock.sleep(150);
    const exists = promisify(rig.api.nodeFs(volume).exists);
    expect(await exists('/f')).toBe(false);
    volume.card.insert();
    expect(await exists('/f')).toBe(true);
    expect(await codeOf(() => volume.stat('/f'))).toBe('ENOMEDIUM');
  });

  it('calls back after it has returned', async () => {
    const { fs } = await setUp();
    const order = [];
    await new Promise((resolve) => {
      fs.stat('/no', () => resolve(order.push('called back')));
      order.push('returned');
    });
    expect(order).toEqual(['returned', 'called back']);
  });

  it.runIf(rig.facade === 'async')('refuses each Sync call, and changes nothing', async () => {
    const { fs } = await setUp();
    for (const name of Object.keys(hostFs).filter((name) => name.endsWith('Sync'))) {
      expect(await codeOf(() => fs[name]('/f', '/g')), name).toBe('ENOTSUP');
    }
    expect(() => fs.unlinkSync('/f')).toThrow(/unlinkSync cannot wait.*sdcard-fs\/blocking/);
    expect(await fs.promises.readdir('/')).toEqual(['f']);
  });
});

describeEachFacade('a volume', (rig) => {
  it('gives the stored spelling in realpath, and so will not copy a tree into itself', async () => {
    const volume = await rig.mount();
    await volume.mkdir('/Logs/May', { recursive: true });
    expect([await volume.realpath('logs\\MAY\\'), await volume.realpath('/logs/..')]).toEqual([
      '/Logs/May',
      '/',
    ]);
    for (const [src, dest] of [
      ['/Logs', '/LOGS'],
      ['/Logs', 'logs\\may\\copy'],
      ['/', '/copy'],
    ]) {
      expect(await codeOf(() => volume.cp(src, dest, { recursive: true }))).toBe('ERR_FS_CP_EINVAL');
    }
    await volume.cp('/logs', '/Logs2', { recursive: true });
    expect(await volume.readdir('/Logs2')).toEqual(['May']);
  });

  it('gives undefined for a missing path with throwIfNoEntry false, and still reports other errors', async () => {
    const volume = await rig.mount();
    await volume.writeFile('/f', '');
    const options = { throwIfNoEntry: false };
    expect([await volume.stat('/no', options), await volume.lstat('/f/no', options)]).toEqual([
      undefined,
      undefined,
    ]);
    await volume.close();
    expect(await codeOf(() => volume.stat('/no', options))).toBe('EBADF');
  });

  it("keeps chmod's mode as a file's read-only attribute", async () => {
    const volume = await rig.mount();
    await volume.mkdir('/d');
    await volume.writeFile('/f', '');
    for (const path of ['/', '/d', '/f']) await volume.chmod(path, 0o555);
    const again = await rig.remount(volume, { readOnly: true });
    expect([(await again.getAttributes('/d')).readOnly, (await again.getAttributes('/f')).readOnly]).toEqual([
      false,
      true,
    ]);
    expect(await codeOf(() => again.chmod('/f', 0o444))).toBe('EROFS');
  });

  it('has streams on itself and its files', async () => {
    const volume = await rig.mount();
    await pipeline(['a', 'b', 'c'], volume.createWriteStream('/f'));
    await pipeline(['d'], (await volume.open('/f', 'a')).createWriteStream());
    expect(await text((await volume.open('/f')).createReadStream({ start: 1 }))).toBe('bcd');
    await volume.unlink('/f');
  });

  it("reads the lines that Node's handle reads, wherever a chunk ends", async () => {
    const volume = await rig.mount();
    const all = async (file, options) => {
      const lines = [];
      for await (const line of file.readLines(options)) lines.push(line);
      return lines;
    };
    const path = `${scratchDirectory()}/f`;
    for (const padding of [65531, 65532, 65533, 65534, 65535, 65536]) {
      const content = `${'.'.repeat(padding)}€\r\n\rtwo\n\nlast${padding % 2 ? '\n' : ''}`;
      hostFs.writeFileSync(path, content);
      await volume.writeFile('/f', content);
      for (const options of [undefined, { start: 1, end: padding + 7 }]) {
        const expected = await all(await hostFs.promises.open(path), options);
        expect(await all(await volume.open('/f'), options)).toEqual(expected);
      }
    }
  });
});
