// Faults that would otherwise give a wrong or partial result with no error.
import { truncateSync } from 'node:fs';
import { expect, it } from 'vitest';
import { fsckFindings, MIB, mkfsImage, patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';
import { ALL_TYPES, FAT_TYPES, pcWrite } from './support/pc.ts';
import { littleEndian, peek, poke, rawFat } from './support/raw.ts';
import { failureOf, use } from './support/use.ts';

const TOOLS = ['dosfstools', 'exfatprogs', 'mtools'];
const freeOf = (image, options) => use(image, (volume) => volume.statfs('/', options).bfree);

describeWith(TOOLS, "FAT32's stored count of free clusters", () => {
  const withCount = (change) => {
    const image = mkfsImage('fat32');
    const free = freeOf(image);
    poke(image, 512 + 488, littleEndian(change(free), 4));
    return { image, free };
  };

  it.each([0, 255, 40_000])('is not believed when it says %i on an empty card', (stale) => {
    const { image, free } = withCount(() => stale);
    use(image, (volume) => volume.appendFile('/a', ''));
    expect(freeOf(image)).toBe(free);
  });

  it('is believed when it is close, unless the exact figure is asked for', () => {
    const { image, free } = withCount((count) => count - 100);
    expect([freeOf(image), freeOf(image, { exact: true })]).toEqual([free - 100, free]);
  });
});

describeWith(TOOLS, 'an image that ends inside its volume', () => {
  it.each(ALL_TYPES)('is blamed for the files that it cuts off, on %s', (type) => {
    const image = mkfsImage(type);
    const bytes = patternBytes(type === 'fat12' ? 1.5 * MIB : 3 * MIB);
    use(image, (volume) => {
      volume.writeFile('/cut', bytes);
      volume.writeFile('/beyond', 'x');
      volume.mkdir('/folder');
    });
    truncateSync(image, type === 'fat12' ? MIB : 2.5 * MIB);
    use(image, (volume) => {
      for (const call of [
        () => volume.readFile('/cut'),
        () => volume.readFile('/beyond'),
        () => volume.readdir('/folder'),
      ]) {
        expect(failureOf(call).message).toMatch(/^EUCLEAN: the partition or image ends before/);
      }
    });
  });
});

describeWith(TOOLS, 'a moved directory', () => {
  it.each(FAT_TYPES)('has its ".." changed wherever that is, on %s', (type) => {
    const image = mkfsImage(type);
    const { ino } = use(image, (volume) => {
      for (const path of ['/from/dir', '/to']) volume.mkdir(path, { recursive: true });
      volume.writeFile('/from/dir/A', 'x');
      return volume.stat('/from/dir/A');
    });
    const [second, third] = [ino * 32 - 32, ino * 32];
    const dotDot = peek(image, second, 32);
    poke(image, second, peek(image, third, 32));
    poke(image, third, dotDot);
    use(image, (volume) => volume.rename('/from/dir', '/to/dir'));
    expect(peek(image, third + 26, 2)).toEqual(peek(image, rawFat(image).slotOf('TO         ') + 26, 2));
  });
});

describeWith(TOOLS, 'an empty file that owns clusters', () => {
  function emptied(type) {
    const image = mkfsImage(type);
    pcWrite(image, 'KEPT', patternBytes(9000));
    pcWrite(image, 'EMPTY', patternBytes(9000));
    const raw = rawFat(image);
    poke(image, raw.slotOf('EMPTY      ') + 28, [0, 0, 0, 0]);
    return { image, raw };
  }
  const CHANGES = {
    deleted: (volume) => volume.unlink('/EMPTY'),
    replaced: (volume) => volume.writeFile('/EMPTY', 'x'),
    'appended to': (volume) => volume.appendFile('/EMPTY', 'x'),
    renamed: (volume) => volume.rename('/EMPTY', '/OTHER'),
    'renamed over': (volume) => volume.rename('/KEPT', '/EMPTY'),
  };

  it.each(FAT_TYPES.flatMap((type) => Object.keys(CHANGES).map((how) => [how, type])))(
    'gives them back when it is %s, on %s',
    (how, type) => {
      const { image } = emptied(type);
      use(image, CHANGES[how]);
      expect(fsckFindings(type, image)).toBe('');
    },
  );

  it('does not cost a longer chain the data that it has gained since', () => {
    const { image, raw } = emptied('fat16');
    poke(image, raw.slotOf('KEPT       ') + 28, littleEndian(100, 4));
    use(image, (volume) => {
      const file = volume.open('/KEPT', 'a');
      volume.unlink('/EMPTY');
      file.write(patternBytes(30_000));
      file.close();
      volume.appendFile('/KEPT', patternBytes(5000));
      const expected = Buffer.concat([100, 30_000, 5000].map((length) => patternBytes(length)));
      expect(volume.readFile('/KEPT').equals(expected)).toBe(true);
    });
  });

  it("leaves them alone if they are another file's", () => {
    const { image, raw } = emptied('fat16');
    poke(image, raw.slotOf('EMPTY      ') + 26, peek(image, raw.slotOf('KEPT       ') + 26, 2));
    use(image, CHANGES.deleted);
    expect(use(image, (volume) => volume.readFile('/KEPT').equals(patternBytes(9000)))).toBe(true);
  });
});
