// Volumes as cameras, factories and PCs leave them.
import { check } from 'sdcard-fs/blocking';
import { afterEach, expect, it, vi } from 'vitest';
import { patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';
import { codeOf, END_OF_CHAIN, Image, rotatingSum, SET, seal, withFiles } from './image.ts';

const CONTENT = patternBytes(3000);
const text = (volume, path) => volume.readFile(path, 'utf8');

afterEach(() => vi.unstubAllEnvs());

function expectSound(image) {
  expect(image.fsck()).toBe('');
  expect(check(image.device).problems).toEqual([]);
}

describeWith(['exfatprogs'], 'exFAT valid length', () => {
  it.each([0, 700])(
    'reads zeros past %i valid bytes, and zeroes the gap before a later write',
    async (valid) => {
      const image = await withFiles({ data: CONTENT });
      image.editSet('data', (set) => set.writeUInt32LE(valid, SET.valid));
      const expected = Buffer.concat([CONTENT.subarray(0, valid)], 3000);
      image.ours((volume) => {
        expect(volume.stat('/data').size).toBe(3000);
        expect(volume.readFile('/data')).toEqual(expected);
        const file = volume.open('/data', 'r+');
        file.write(Buffer.from('here'), 0, 4, 2000);
      });
      expected.write('here', 2000);
      expect(image.cluster(image.first('data'), 2).subarray(0, 2004)).toEqual(expected.subarray(0, 2004));
      expect([SET.valid, SET.size].map((at) => image.set('data').readUInt32LE(at))).toEqual([2004, 3000]);
      expect(image.ours((volume) => volume.readFile('/data'))).toEqual(expected);
      expectSound(image);
    },
  );

  it('lengthens a file without writing its zeros', async () => {
    const image = await withFiles({ data: 'abc' });
    image.ours((volume) => volume.truncate('/data', 1_000_000));
    expect(image.writes.length).toBeLessThan(8);
    expect([SET.valid, SET.size].map((at) => image.set('data').readUInt32LE(at))).toEqual([3, 1_000_000]);
    expectSound(image);
  });
});

describeWith(['exfatprogs'], 'exFAT layouts from cameras and factories', () => {
  it('adds a label to a root that starts with the bitmap', async () => {
    const image = Image.make();
    image.rootSlot(0, 4).copyWithin(0, 32);
    image.ours((volume) => {
      expect(volume.label).toBe('');
      volume.setLabel('Canon');
    });
    expect([0, 1, 2].map((slot) => image.rootSlot(slot)[0])).toEqual([0x81, 0x82, 0x83]);
    expect(await image.theirs((disk) => disk.getLabel()[0])).toBe('Canon');
    expectSound(image);
  });

  it('finds the live label after an unused one, and can remove it', async () => {
    const image = Image.make();
    image.rootSlot(0).write('\x03\x03O\0L\0D\0', 'latin1');
    image.rootSlot(3).write('\x83\x03N\0e\0w\0', 'latin1');
    image.ours((volume) => {
      expect(volume.label).toBe('New');
      expect(['twelve units', 'a/b'].map((label) => codeOf(() => volume.setLabel(label)))).toEqual([
        'EINVAL',
        'EINVAL',
      ]);
      volume.setLabel('');
    });
    expect(await image.theirs((disk) => disk.getLabel()[0])).toBe('');
  });

  it("keeps a vendor's entry through every change, and frees its cluster with the file", async () => {
    const image = await withFiles({ 'clip.mp4': CONTENT });
    const used = image.usedClusters();
    const vendor = Buffer.alloc(32, 0x5a).fill(0, 20);
    vendor.set([0xe1, 0x03]);
    vendor.writeUInt32LE(500, 20);
    vendor.writeUInt32LE(100, 24);
    image.setUsed(500, true);
    image.editSet('clip.mp4', (slots) => {
      slots[SET.count] = 3;
      slots.set(vendor, 96);
    });
    image.ours((volume) => {
      expect(volume.readdir('/')).toEqual(['clip.mp4']);
      volume.appendFile('/clip.mp4', 'more');
      volume.rename('/clip.mp4', '/a name that takes more slots than before');
      volume.rename('/a name that takes more slots than before', '/moved');
      volume.writeFile('/moved', CONTENT);
    });
    const set = image.set('moved');
    expect(set.subarray(96)).toEqual(vendor);
    expect(set.readUInt16LE(SET.checksum)).toBe(rotatingSum(set, 16, [2, 3]));
    expect(image.usedClusters()).toBe(used + 1);
    expect(check(image.device).problems).toEqual([]);
    image.ours((volume) => volume.unlink('/moved'));
    expect(image.usedClusters()).toBe(used - 3);
    expectSound(image);
  });

  it('accepts a bitmap that is longer than it need be, and refuses a shorter one', () => {
    const image = Image.make();
    const needed = Math.ceil(image.clusterCount / 8);
    image.rootSlot(1).writeUInt32LE(needed + 2, 24);
    image.cluster(2).fill(0xff, needed, needed + 2);
    expect(image.ours((volume) => volume.statfs().bfree)).toBe(image.clusterCount - image.usedClusters());
    expect(check(image.device).problems).toEqual([]);
    image.rootSlot(1).writeUInt32LE(needed - 1, 24);
    expect(() => image.ours(() => {})).toThrow(
      `EUCLEAN: damaged volume: the allocation bitmap has ${needed - 1} bytes, not ${needed}`,
    );
  });

  it('frees the cluster of an empty file that is deleted', async () => {
    const image = await withFiles({ emptied: '1', kept: '2' });
    image.editSet('emptied', (set) => set.fill(0, SET.valid, SET.valid + 8).fill(0, SET.size, SET.size + 8));
    image.ours((volume) => volume.unlink('/emptied'));
    expectSound(image);
  });

  it('passes over stray Stream and name entries, and a volume GUID', async () => {
    const image = await withFiles({ before: '1', gone: '2', after: '3' });
    image.set('gone')[0] = 0x05;
    image.rootSlot(12).fill(7, 6, 22)[0] = 0xa0;
    seal(image.rootSlot(12));
    const guid = Buffer.from(image.rootSlot(12));
    image.ours((volume) => {
      expect(volume.readdir('/')).toEqual(['before', 'after']);
      volume.writeFile('/new', '4');
      volume.writeFile('/newer', '5');
      expect(volume.readdir('/').map((name) => text(volume, `/${name}`))).toEqual(['1', '4', '3', '5']);
    });
    expect(image.rootSlot(12)).toEqual(guid);
  });

  it('does not bring junk after the end mark to life', async () => {
    const image = await withFiles({ ghost: '' });
    const ghost = Buffer.from(image.set('ghost'));
    image.rootSlot(3, 3).fill(0);
    for (const slot of [6, 9, 13, 19]) image.rootSlot(slot, 3).set(ghost);
    const names = ['a', 'b', 'c', 'd', 'e', 'f'];
    for (const [index, name] of names.entries()) {
      image.ours((volume) => volume.writeFile(`/${name}`, ''));
      expect(image.ours((volume) => volume.readdir('/'))).toEqual(names.slice(0, index + 1));
    }
  });

  it('uses directories that have no cluster yet', async () => {
    const image = await withFiles({ a: '', b: '', c: '' });
    for (const name of 'abc') image.editSet(name, (set) => set.writeUInt8(0x10, SET.attributes));
    expectSound(image);
    image.ours((volume) => {
      expect(volume.readdir('/', { recursive: true })).toEqual(['a', 'b', 'c']);
      volume.writeFile('/b/inside', 'x');
      volume.rmdir('/c');
      expect(volume.readdir('/a')).toEqual([]);
    });
    expect(await image.theirs((disk) => disk.readFile('/b/inside').length)).toBe(1);
    expectSound(image);
  });
});

describeWith(['exfatprogs'], 'exFAT contiguous and empty files', () => {
  it('ignores the FAT for a contiguous file, and writes its whole chain when it fragments', async () => {
    const image = await withFiles({ data: CONTENT, next: 'in the way' });
    const first = image.first('data');
    for (let cluster = first; cluster < first + 20; cluster++) image.setLink(cluster, image.root);
    image.ours((volume) => {
      expect(volume.readFile('/data')).toEqual(CONTENT);
      volume.appendFile('/data', CONTENT);
    });
    expect(image.set('data')[SET.flags]).toBe(0x01);
    expect(image.chain('data').map((cluster) => cluster - first)).toEqual([0, 1, 2, 4, 5, 6]);
    expectSound(image);
  });

  it('writes nothing to the FAT while files stay contiguous', () => {
    const image = Image.make();
    image.ours((volume) => {
      volume.mkdir('/logs');
      for (let count = 0; count < 5; count++) volume.appendFile('/logs/log', CONTENT);
    });
    expect(image.set('log')[SET.flags]).toBe(0x03);
    expect(image.writes.filter(([block]) => block > 0 && block * 512 < image.heapAt)).toEqual([]);
  });

  it.each([0x01, 0x03])(
    "does not take an empty file's first cluster for its own (flags %i)",
    async (flags) => {
      const image = await withFiles({ other: CONTENT, appended: '', deleted: '' });
      for (const name of ['appended', 'deleted']) {
        image.editSet(name, (set) => {
          set[SET.flags] = flags;
          set.writeUInt32LE(image.first('other'), SET.first);
        });
      }
      image.ours((volume) => {
        expect(text(volume, '/appended')).toBe('');
        volume.unlink('/deleted');
        volume.appendFile('/appended', 'new');
        expect([text(volume, '/appended'), volume.readFile('/other')]).toEqual(['new', CONTENT]);
      });
      expectSound(image);
    },
  );

  it('gives empty files the flags that macOS and fsck.exfat both accept', async () => {
    const image = await withFiles({ cut: CONTENT });
    image.ours((volume) => {
      volume.truncate('/cut', 0);
      volume.writeFile('/made', '');
    });
    for (const name of ['cut', 'made'])
      expect([image.set(name)[SET.flags], image.first(name)]).toEqual([0x01, 0]);
  });
});

describeWith(['exfatprogs'], 'exFAT names and times', () => {
  it("hashes and compares names by the volume's own up-case table, here an uncompressed one", () => {
    const image = Image.make();
    const table = Buffer.alloc(0x20000);
    for (let unit = 0; unit < 0x10000; unit++)
      table.writeUInt16LE(unit >= 0x61 && unit <= 0x7a ? unit - 32 : unit, 2 * unit);
    table.writeUInt16LE('ア'.charCodeAt(0), 2 * 'あ'.charCodeAt(0));
    image.cluster(100, 128).set(table);
    for (let cluster = 100; cluster < 228; cluster++) {
      image.setUsed(cluster, true);
      image.setLink(cluster, cluster < 227 ? cluster + 1 : END_OF_CHAIN);
    }
    for (let cluster = 3; cluster < image.root; cluster++) image.setUsed(cluster, false);
    image.rootSlot(2).writeUInt32LE(rotatingSum(table, 32), 4);
    image.rootSlot(2).writeUInt32LE(100, 20);
    image.rootSlot(2).writeUInt32LE(table.length, 24);
    image.ours((volume) => {
      volume.writeFile('/aéあ', 'x');
      expect(text(volume, '/Aéア')).toBe('x');
    });
    expect(image.set('aéあ').readUInt16LE(SET.hash)).toBe(rotatingSum(Buffer.from('Aéア', 'utf16le'), 16));
    // fsck.exfat 1.2.0 sums a table of this length to 0, so it cannot judge this volume.
    expect(check(image.device).problems).toEqual([]);
  });

  it('takes an up-case table that the FAT has no links for', () => {
    const image = Image.make();
    for (let cluster = 3; cluster < image.root; cluster++) image.setLink(cluster, 0);
    image.ours((volume) => volume.writeFile('/é', 'x'));
    expect(image.set('é').readUInt16LE(SET.hash)).toBe(rotatingSum(Buffer.from('É', 'utf16le'), 16));
  });

  it('finds a name in any case and either spelling of its accents', async () => {
    const image = await withFiles({ 'Caf\u00e9 ǰ σ': 'x' });
    expect(image.ours((volume) => text(volume, '/CAFE\u0301 J\u030c Σ'))).toBe('x');
  });

  // 2021-06-15 12:30:45.67 on the writer's clock.
  const STAMP = (41 << 25) | (6 << 21) | (15 << 16) | (12 << 11) | (30 << 5) | 22;
  it.each([
    ['UTC', 0x80, 'local', '2021-06-15T12:30:45.670Z'],
    ['+05:45', 0x80 | 23, 'local', '2021-06-15T06:45:45.670Z'],
    ['-08:00', 0x80 | (128 - 32), 'utc', '2021-06-15T20:30:45.670Z'],
    ['no offset, taken as local', 0x00, 'local', '2021-06-15T03:30:45.670Z'],
    ['no offset, taken as UTC', 0x00, 'utc', '2021-06-15T12:30:45.670Z'],
  ])('reads a time with %s', async (_, offset, timeZone, expected) => {
    vi.stubEnv('TZ', 'Asia/Tokyo');
    const image = await withFiles({ file: '' });
    image.editSet('file', (set) => {
      set.writeUInt32LE(STAMP, 12);
      set[21] = 167;
      set[23] = offset;
    });
    expect(image.ours((volume) => volume.stat('/file').mtime.toISOString(), { timeZone })).toBe(expected);
  });

  it.each([
    ['America/St_Johns', 'local', '2021-06-15T15:00:45.678Z', 0x80 | (128 - 10)],
    ['Asia/Tokyo', 'utc', '2021-06-15T12:30:45.678Z', 0x80],
  ])('writes the wall clock and its offset in %s as %s', (zone, timeZone, moment, offset) => {
    vi.stubEnv('TZ', zone);
    const image = Image.make();
    image.ours((volume) => volume.writeFile('/file', ''), { timeZone, now: () => new Date(moment) });
    const set = image.set('file');
    expect([8, 12, 16].map((at) => set.readUInt32LE(at))).toEqual([STAMP, STAMP, STAMP]);
    expect([...set.subarray(20, 25)]).toEqual([167, 167, offset, offset, offset]);
  });
});
