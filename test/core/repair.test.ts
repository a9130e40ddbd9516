import { readFileSync } from 'node:fs';
import { check, mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { FatPatcher } from '../check/fat-image.ts';
import { Overlay } from '../power-loss/overlay.ts';
import { TestCard } from '../power-loss/test-card.ts';
import { MIB, mkfsImage, patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';

/** A FAT12 volume from mkfs.fat, after `fill` has used it. */
function prepared(fill, options = { bytes: MIB, args: ['-s', '1'] }) {
  const path = mkfsImage('fat12', options);
  const image = readFileSync(path);
  const device = new Overlay(image);
  const volume = mount(device);
  fill(volume);
  volume.close();
  for (const [block, bytes] of device.blocks) image.set(bytes, block * 512);
  return { path, image, patch: new FatPatcher('fat12', image) };
}

/** Repairs what `device` holds, has fsck.fat judge the result, and mounts it. */
function repaired({ path, image }, device = new Overlay(image)) {
  const { problems } = check(device, { repair: true });
  expect(problems.filter((problem) => !problem.repaired)).toEqual([]);
  expect(TestCard.holding('fat12', path, image).fsck(device)).toBe('');
  return mount(device, { readOnly: true });
}

describeWith(['dosfstools'], 'a repair', () => {
  it('keeps the last cluster of a file whose torn FAT12 link reads as "bad"', () => {
    // The log ends at cluster 341, whose link lies across two blocks, and goes on at 0x157.
    const synced = patternBytes(340 * 512);
    const card = prepared((volume) => {
      volume.writeFile('/LOG.BIN', synced);
      volume.writeFile('/NEXT.BIN', 'x');
    });
    const start = new Overlay(card.image);
    const device = start.with();
    const volume = mount(device);
    volume.appendFile('/LOG.BIN', 'more');
    volume.close();
    for (let count = 1; count <= device.log.length; count++) {
      const after = repaired(card, start.with(device.log.slice(0, count)));
      expect(after.readFile('/LOG.BIN').subarray(0, synced.length).equals(synced), `cut ${count}`).toBe(true);
      after.close();
    }
  });

  it('trusts a FAT that mkfs.fat padded to a whole cluster', () => {
    const card = prepared((volume) => volume.writeFile('/A.BIN', patternBytes(40_000)), { bytes: 32 * MIB });
    card.patch.setLink(card.patch.first('A.BIN') + 2, 0);
    const volume = repaired(card);
    expect(volume.readFile('/A.BIN').equals(patternBytes(40_000))).toBe(true);
    volume.close();
  });

  it('does not let a stale entry after an end mark take the place of a live one', () => {
    const card = prepared((volume) => {
      volume.mkdir('/DCIM/PHOTOS', { recursive: true });
      volume.writeFile('/DCIM/PHOTOS/A.JPG', 'photo');
    });
    const stale = card.patch.slot('DCIM', 3);
    stale.set(card.patch.slot('PHOTOS'));
    stale.write('STALE ');
    const volume = repaired(card);
    expect(volume.readdir('/', { recursive: true })).toEqual(['DCIM', 'DCIM/PHOTOS', 'DCIM/PHOTOS/A.JPG']);
    volume.close();
  });

  it.each([
    ['a video with no room for a copy', 700_000, 3],
    ['a file that starts with a cluster of zeros', 5000, 512],
    ['a file that starts with several', 5000, 2048],
  ])('keeps %s, when a directory strays into it', (_, size, zeros) => {
    const content = patternBytes(size).fill(0, 0, zeros);
    const card = prepared((volume) => {
      volume.mkdir('/DIR');
      volume.writeFile('/FILM.MP4', content);
    });
    card.patch.setLink(card.patch.first('DIR'), card.patch.first('FILM.MP4'));
    const volume = repaired(card);
    expect(volume.readFile('/FILM.MP4').equals(content)).toBe(true);
    volume.close();
  });

  it('brings back the files that a stray end mark hid', () => {
    const card = prepared((volume) => {
      for (const name of ['A.TXT', 'a long name.txt', 'DIR/B.TXT']) {
        if (name.startsWith('DIR')) volume.mkdir('/DIR');
        volume.writeFile(name, name);
      }
    });
    card.patch.slot('A.TXT')[0] = 0;
    const volume = repaired(card);
    for (const name of ['a long name.txt', 'DIR/B.TXT']) expect(volume.readFile(name, 'utf8')).toBe(name);
    volume.close();
  });

  it('keeps a hidden file although another entry names its cluster', () => {
    const card = prepared((volume) => {
      for (const name of ['A.TXT', 'B.TXT', 'C.TXT', 'D.TXT']) volume.writeFile(name, name);
    });
    card.patch.slot('A.TXT').writeUInt16LE(card.patch.first('D.TXT'), 26);
    card.patch.slot('B.TXT')[0] = 0;
    const volume = repaired(card);
    for (const name of ['C.TXT', 'D.TXT']) expect(volume.readFile(name, 'utf8')).toBe(name);
    volume.close();
  });

  it('keeps two empty files that share only their short name', () => {
    const card = prepared((volume) => {
      volume.writeFile('/marker one', '');
      volume.writeFile('/marker two', '');
    });
    card.patch.slot('MARKER~2', -1)[13] = card.patch.slot('MARKER~1', -1)[13];
    card.patch.slot('MARKER~2').write('MARKER~1');
    const volume = repaired(card);
    expect(volume.readdir('/')).toEqual(['marker one', 'marker two']);
    volume.close();
  });

  it('takes the second byte of a Shift JIS character for no backslash', () => {
    const names = ['A', 'B', 'C', 'D', 'E'];
    const card = prepared((volume) => {
      volume.mkdir('/DIR');
      for (const name of names) volume.writeFile(`/DIR/XX${name}.TXT`, name);
    });
    for (const name of names) card.patch.slot(`XX${name}.TXT`).set([0x95, 0x5c]);
    const device = new Overlay(card.image);
    expect(check(device, { repair: true, codePage: 932 }).problems).toEqual([]);
    expect(device.log).toEqual([]);
    // Under the wrong code page the names look bad, which must not cost the directory its files.
    check(device, { repair: true });
    const volume = mount(device, { readOnly: true });
    expect(volume.readdir('/DIR').map((name) => volume.readFile(`/DIR/${name}`, 'utf8'))).toEqual(names);
    volume.close();
  });
});
