import { check, mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { at } from '../power-loss/judge.ts';
import { TYPES } from '../power-loss/test-card.ts';
import { patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';
import { blockOf, codeOf, SEEDS, usedVolume, wholeFiles } from './support/worn.ts';

const CASES = TYPES.flatMap((type) => SEEDS.map((seed) => [type, seed]));

describeWith(['dosfstools', 'exfatprogs'], 'a volume that another system left dirty', () => {
  /** For each metadata block that `change` writes, a card on which only that block, in every FAT, lags behind. */
  function* laggingCards({ device, geometry, directories }, change) {
    const changed = device.with();
    const volume = mount(changed);
    change(volume);
    const cut = changed.with();
    const written = new Set(changed.log.map(({ block }) => block));
    volume.close();
    const isAllocation = (block) =>
      block >= geometry.fats[0] / 512 && block < Math.min(geometry.fats[1] ?? Infinity, geometry.root) / 512;
    for (const block of [...written].filter((each) => isAllocation(each) || directories.has(each))) {
      const copies = isAllocation(block)
        ? geometry.fats.map((fat) => block + (fat - geometry.fats[0]) / 512)
        : [block];
      yield [block, cut.with(copies.map((copy) => ({ block: copy, bytes: blockOf(device, copy) })))];
    }
  }

  it.each(CASES)('keeps the data of files whose allocation was not stored: %s, seed %i', (type, seed) => {
    const used = usedVolume(type, seed);
    const photos = new Map(
      [1, 2, 3].map((index) => [`/logs/old/photo${index}.jpg`, patternBytes(70_000 + seed, index)]),
    );
    const takePhotos = (volume) => {
      for (const [path, bytes] of photos) volume.writeFile(path, bytes);
    };
    for (const [block, device] of laggingCards(used, takePhotos)) {
      at(`block ${block}`, () => {
        const start = device.with();
        const volume = mount(device);
        const named = [...photos].filter(([path]) => !codeOf(() => volume.stat(path)));
        // A FAT12 link of which only half was stored leads astray from the start.
        const isWhole = ([path, bytes]) =>
          !codeOf(() => volume.readFile(path)) && volume.readFile(path).equals(bytes);
        const readable = new Map([...used.files, ...named.filter(isWhole)]);
        volume.writeFile('/new.csv', patternBytes(30_000, 9));
        expect(wholeFiles(volume, readable)).toEqual([...readable.keys()]);
        // Even what cannot be read through the FAT is still there for a recovery tool.
        const starts = new Set(
          named.flatMap(([, bytes]) =>
            Array.from({ length: 136 }, (_, i) => bytes.toString('hex', i * 512, i * 512 + 16)),
          ),
        );
        expect(
          device.log.filter((write) => starts.has(blockOf(start, write.block).toString('hex', 0, 16))),
        ).toEqual([]);
        for (const [path] of named) volume.unlink(path);
        volume.close();
        using later = mount(device);
        later.writeFile('/third.csv', patternBytes(30_000, 10));
        const files = new Map([...used.files, ['/new.csv', patternBytes(30_000, 9)]]);
        expect(wholeFiles(later, files)).toEqual([...files.keys()]);
      });
    }
  });

  it.each(['fat12', 'fat16', 'fat32'])('takes the links that only the second FAT has: %s', (type) => {
    const used = usedVolume(type, 1);
    const changed = used.device.with();
    const files = new Map(used.files);
    const writer = mount(changed);
    for (const path of ['/LEFT.BIN', '/photo.jpg', '/logs/old/right', '/photo.jpg']) {
      const more = patternBytes(20_000, changed.log.length);
      writer.appendFile(path, more);
      files.set(path, Buffer.concat([files.get(path) ?? Buffer.alloc(0), more]));
    }
    const cut = changed.with();
    writer.close();
    const [first, second] = used.geometry.fats.map((fat) => fat / 512);
    const written = changed.log.map(({ block }) => block).filter((block) => block >= first && block < second);
    const device = cut.with(written.map((block) => ({ block, bytes: blockOf(used.device, block) })));
    const volume = mount(device);
    volume.unlink('/note number 1.txt');
    files.delete('/note number 1.txt');
    volume.writeFile('/new.csv', patternBytes(30_000, 9));
    volume.close();
    using later = mount(device, { readOnly: true });
    expect(wholeFiles(later, files)).toEqual([...files.keys()]);
  });

  it.each(TYPES)('keeps a file whose clusters a deleted one still names: %s', (type) => {
    const used = usedVolume(type, 1);
    const filler = mount(used.device);
    filler.writeFile('/logs/old/small', patternBytes(1024));
    filler.writeFile('/deleted', patternBytes(4096, 2));
    const { bfree, bsize } = filler.statfs();
    filler.writeFile('/logs/old/filler', Buffer.alloc((bfree - 20) * bsize));
    filler.writeFile('/logs/old/spare', Buffer.alloc(filler.statfs().bfree * bsize));
    const block = Math.floor(filler.stat('/deleted').ino / 16);
    const stale = blockOf(used.device, block);
    for (const path of ['/logs/old/small', '/deleted']) filler.unlink(path);
    filler.writeFile('/logs/old/photo', patternBytes(5120, 3));
    filler.unlink('/logs/old/spare');
    const cut = used.device.with([{ block, bytes: stale }]);
    filler.close();
    for (const harm of [
      (volume) => volume.unlink('/deleted'),
      (volume) => volume.writeFile('/deleted', 'x', { flag: 'r+' }),
    ]) {
      using volume = mount(cut.with());
      harm(volume);
      volume.writeFile('/new', patternBytes(4096, 4));
      expect(volume.readFile('/logs/old/photo').equals(patternBytes(5120, 3))).toBe(true);
    }
  });

  it.each(['fat12', 'fat16', 'fat32'])(
    'gives back a preallocation when its file is next changed: %s',
    (type) => {
      const { card, device } = usedVolume(type, 1);
      const logger = mount(device);
      const log = logger.open('/log.csv', 'a');
      log.write('row\n');
      log.preallocate(50_000);
      log.sync();
      const cut = device.with();
      logger.close();
      for (const change of [
        (volume) => volume.unlink('/log.csv'),
        (volume) => volume.appendFile('/log.csv', 'row\n'),
      ]) {
        const copy = cut.with();
        const volume = mount(copy);
        volume.readFile('/log.csv');
        expect(copy.log).toEqual([]);
        change(volume);
        volume.close();
        expect(
          check(copy, { repair: true })
            .problems.map(({ kind }) => kind)
            .filter((kind) => kind !== 'free-count'),
        ).toEqual(['not-closed']);
        expect(card.fsck(copy)).toBe('');
      }
    },
  );
});
