import { expect, it } from 'vitest';
import { patternBytes } from '../support/images.ts';
import { blankDevice, codeOf, describeEachVolume, FACADES, readAfterCut } from './rig.ts';

const OLD = Buffer.from(patternBytes(5000, 1));
const NEW = Buffer.from(patternBytes(3000, 2));

const WAYS = {
  writeFile: (volume) => volume.writeFile('/d/status', NEW),
  'writeFile in chunks': (volume) => volume.writeFile('/d/status', [NEW.subarray(0, 9), NEW.subarray(9)]),
  copyFile: (volume) => volume.copyFile('/new', '/d/status'),
  rename: (volume) => volume.rename('/new', '/d/status'),
};

/** Overwrites whatever is free, so that clusters freed too early would show. */
async function churn(volume) {
  await volume.writeFile('/churn', Buffer.alloc(20_000, 0xee));
  await volume.unlink('/churn');
}

describeEachVolume('a file that is open only for reading', (rig) => {
  async function setUp(store) {
    const volume = await rig.mount({}, store);
    await volume.mkdir('/d');
    const { bfree } = await volume.statfs();
    await volume.writeFile('/d/status', OLD);
    await volume.utimes('/d/status', 1e9, 1e9);
    await volume.writeFile('/new', NEW);
    return { volume, bfree, reader: await volume.open('/d/status') };
  }

  it.for(Object.keys(WAYS))('can be replaced by %s, and keeps its space until it is closed', async (way) => {
    const { volume, bfree, reader } = await setUp();
    const other = await volume.open('/d/status');
    await reader.read(Buffer.alloc(10));
    await WAYS[way](volume);
    await other.close();
    expect(await volume.readFile('/d/status')).toEqual(NEW);
    expect(await reader.stat()).toMatchObject({ size: OLD.length, mtimeMs: 1e12 });
    await reader.utimes(0, 0);
    expect((await volume.stat('/d/status')).mtimeMs).toBeGreaterThan(1e12);

    await volume.unlink('/d/status');
    await volume.rm('/new', { force: true });
    expect((await volume.statfs()).bfree).toBeLessThan(bfree);
    await churn(volume);
    expect(await reader.readFile()).toEqual(OLD.subarray(10));
    await reader.close();
    expect((await volume.statfs()).bfree).toBe(bfree);
  });

  it('leaves nothing behind if the volume is closed first', async () => {
    const { volume, reader } = await setUp();
    await volume.writeFile('/d/status', NEW);
    await reader.chmod(0o444);
    expect((await rig.remount(volume)).unclean).toBe(false);
    await reader.close();
  });

  it('cannot be replaced while it has a writer too, whose close stores the data', async () => {
    const store = blankDevice(rig.type);
    const { volume } = await setUp(store);
    const writer = await volume.open('/d/status', 'a');
    await writer.write(NEW);
    for (const replace of Object.values(WAYS)) expect(await codeOf(() => replace(volume))).toBe('EBUSY');
    await writer.close();
    expect(readAfterCut(store, '/d/status', null)).toEqual(Buffer.concat([OLD, NEW]));
    await volume.writeFile('/d/status', NEW);
  });

  it('keeps its content when it is half-moved and both names go', async () => {
    const store = blankDevice(rig.type);
    const cuts = [];
    const write = (block, data) => {
      store.write(block, data);
      cuts.push(store.clone());
    };
    {
      using mover = FACADES.blocking.mount({
        blockCount: store.blockCount,
        read: store.read.bind(store),
        write,
      });
      mover.mkdir('/d');
      mover.writeFile('/a', OLD);
      mover.rename('/a', '/d/b');
    }
    const hasBothNames = (cut) => {
      using view = FACADES.blocking.mount(cut, { readOnly: true });
      return ['/a', '/d/b'].every((path) => view.stat(path, { throwIfNoEntry: false }));
    };
    for (const closesFirst of [true, false]) {
      const cut = cuts.find(hasBothNames).clone();
      const volume = await rig.api.mount(rig.wrap(cut));
      const reader = await volume.open('/d/b');
      await volume.writeFile('/d/b', NEW);
      if (closesFirst) await reader.close();
      else await volume.unlink('/a');
      await churn(volume);
      expect(await volume.readFile(closesFirst ? '/a' : reader)).toEqual(OLD);
      await volume.close();
      const kinds = FACADES.blocking.check(cut).problems.map(({ kind }) => kind);
      expect(kinds.filter((kind) => /lost|cross|chain|bitmap/.test(kind))).toEqual([]);
    }
  });
});
