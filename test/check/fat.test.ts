import { check, mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { look } from '../power-loss/judge.ts';
import { TestCard } from '../power-loss/test-card.ts';
import { patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';
import { FatPatcher, FILES, populatedImage } from './fat-image.ts';

const LONG = 'ARATHE~1.TXT';
const LONG_PATH = '/DIR/a rather long name.txt';
const LOST = patternBytes(1024, 9);

/** Each kind of damage: the patch, the problem that it must be reported as, and the files that it may cost. */
const DAMAGE = {
  'a lost chain': {
    kind: 'lost-clusters',
    patch(fat) {
      fat.setLink(200, 300);
      fat.setLink(300, fat.end);
      LOST.copy(fat.cluster(200));
      LOST.copy(fat.cluster(300), 0, 512);
    },
    recovered: LOST,
  },
  'a lost chain that loops': {
    kind: 'lost-clusters',
    patch(fat) {
      fat.setLink(200, 201);
      fat.setLink(201, 200);
    },
  },
  'a file whose entry is gone': {
    kind: 'lost-clusters',
    patch: (fat) => fat.slot('B.BIN').fill(0xe5, 0, 1),
    costs: ['/B.BIN'],
    recovered: FILES['/B.BIN'],
  },
  'a file that runs into another': {
    kind: 'cross-link',
    path: '/B.BIN',
    patch: (fat) => fat.setLink(fat.first('B.BIN') + 2, fat.first('A.BIN') + 7),
    costs: ['/B.BIN'],
  },
  'two files that start at one cluster': {
    kind: 'cross-link',
    path: '/B.BIN',
    patch: (fat) => fat.slot('B.BIN').writeUInt16LE(fat.first('A.BIN'), 26),
    costs: ['/B.BIN'],
    recovered: FILES['/B.BIN'],
  },
  'a file that runs into a directory': {
    kind: 'cross-link',
    path: '/A.BIN',
    patch: (fat) => fat.setLink(fat.first('A.BIN') + 3, fat.first('SUB')),
    costs: ['/A.BIN'],
  },
  'a loop in a file': {
    kind: 'loop',
    path: '/A.BIN',
    patch: (fat) => fat.setLink(fat.first('A.BIN') + 5, fat.first('A.BIN') + 2),
    costs: ['/A.BIN'],
  },
  'a loop in a directory': {
    kind: 'loop',
    path: '/DIR',
    patch: (fat) => fat.setLink(fat.first('DIR'), fat.first('DIR')),
  },
  'a directory inside itself': {
    kind: 'cross-link',
    path: '/DIR/SUB',
    patch: (fat) => fat.slot('SUB').writeUInt16LE(fat.first('DIR'), 26),
    costs: ['/DIR/SUB/DEEP.BIN'],
    recovered: FILES['/DIR/SUB/DEEP.BIN'],
  },
  'a chain that runs into a free cluster': {
    kind: 'broken-chain',
    path: '/A.BIN',
    patch: (fat) => fat.setLink(fat.first('A.BIN') + 4, 0),
    costs: ['/A.BIN'],
  },
  'a link past the end of the volume': {
    kind: 'broken-chain',
    path: '/A.BIN',
    patch: (fat) => fat.setLink(fat.first('A.BIN') + 4, fat.end - 20),
    costs: ['/A.BIN'],
  },
  'a last cluster that is marked free': {
    kind: 'broken-chain',
    path: '/A.BIN',
    patch: (fat) => fat.setLink(fat.first('A.BIN') + 9, 0),
  },
  'a size beyond the chain': {
    kind: 'size-mismatch',
    path: '/B.BIN',
    patch: (fat) => fat.slot('B.BIN').writeUInt32LE(0xfffffff0, 28),
    costs: ['/B.BIN'],
  },
  'a size short of the chain': {
    kind: 'size-mismatch',
    path: '/A.BIN',
    patch: (fat) => fat.slot('A.BIN').writeUInt32LE(1024, 28),
    costs: ['/A.BIN'],
    recovered: FILES['/A.BIN'].subarray(1024),
  },
  'a size of zero with a chain': {
    kind: 'size-mismatch',
    path: '/A.BIN',
    patch: (fat) => fat.slot('A.BIN').writeUInt32LE(0, 28),
    costs: ['/A.BIN'],
    recovered: FILES['/A.BIN'],
  },
  'a size with no chain': {
    kind: 'broken-chain',
    path: '/EMPTY.BIN',
    patch: (fat) => fat.slot('EMPTY.BIN').writeUInt32LE(99, 28),
  },
  'a directory with a size': {
    kind: 'size-mismatch',
    path: '/DIR',
    patch: (fat) => fat.slot('DIR').writeUInt32LE(512, 28),
  },
  'a long name with no file': {
    kind: 'orphaned-name',
    path: '/DIR',
    patch: (fat) => fat.slot(LONG).fill(0xe5, 0, 1),
    costs: [LONG_PATH],
  },
  'a long name with a wrong checksum': {
    kind: 'orphaned-name',
    path: '/DIR',
    patch: (fat) => [-1, -2].map((offset) => fat.slot(LONG, offset)[13]++),
    costs: [LONG_PATH],
  },
  'a long name with a cluster': {
    kind: 'bad-entry',
    path: LONG_PATH,
    patch: (fat) => fat.slot(LONG, -1).writeUInt16LE(7, 26),
  },
  'a wrong "." entry': {
    kind: 'dot-entry',
    path: '/DIR',
    patch: (fat) => fat.cluster(fat.first('DIR')).writeUInt16LE(99, 26),
  },
  'a "." entry marked as having no short name': {
    kind: 'dot-entry',
    path: '/DIR',
    patch: (fat) => fat.cluster(fat.first('DIR')).fill(0x20, 12, 13),
  },
  'a wrong ".." entry': {
    kind: 'dot-entry',
    path: '/DIR/SUB',
    patch: (fat) => fat.cluster(fat.first('SUB')).writeUInt16LE(0, 32 + 26),
  },
  'a missing ".." entry': {
    kind: 'dot-entry',
    path: '/DIR/SUB',
    patch: (fat) => fat.cluster(fat.first('SUB')).fill(0xe5, 32, 33),
  },
  'a file in the place of ".."': {
    kind: 'dot-entry',
    path: '/DIR/SUB',
    patch: (fat) => fat.cluster(fat.first('SUB')).copyWithin(32, 64, 96).fill(0, 64),
  },
  'a ".." entry after a file': {
    kind: 'dot-entry',
    path: '/DIR/SUB',
    patch: (fat) => fat.cluster(fat.first('SUB')).copyWithin(96, 32, 64).copyWithin(32, 64, 128).fill(0, 96),
  },
  'dot entries with long names': {
    kind: 'dot-entry',
    path: '/DIR/SUB',
    patch(fat) {
      const slots = fat
        .cluster(fat.first('SUB'))
        .copyWithin(128, 64, 96)
        .copyWithin(96, 32, 64)
        .copyWithin(32, 0, 32);
      for (const [at, name, checksum] of [
        [0, '.', 0x77],
        [64, '..', 0xc2],
      ]) {
        slots.fill(0, at, at + 32).write(name, at + 1, 'utf16le');
        slots.set([0x0f, 0, checksum], at + 11);
        slots[at] = 0x41;
      }
    },
  },
  'a deleted empty file that owned clusters': {
    kind: 'lost-clusters',
    patch: (fat) => fat.slot('B.BIN').fill(0xe5, 0, 1).writeUInt32LE(0, 28),
    costs: ['/B.BIN'],
    recovered: FILES['/B.BIN'],
  },
  'a last cluster that is marked bad': {
    kind: 'broken-chain',
    path: '/A.BIN',
    patch: (fat) => fat.setLink(fat.first('A.BIN') + 9, fat.end - 8),
  },
  'a directory that runs into another': {
    kind: 'broken-chain',
    path: '/DIR',
    patch: (fat) => fat.setLink(fat.first('DIR'), fat.first('SUB')),
  },
  'a file that is marked as a directory': {
    kind: 'bad-entry',
    path: '/B.BIN',
    patch: (fat) => fat.slot('B.BIN').fill(0x10, 11, 12),
  },
  'a directory that is all junk': {
    kind: 'broken-chain',
    path: '/DIR/SUB',
    patch: (fat) => fat.cluster(fat.first('SUB')).fill(0xff),
    costs: ['/DIR/SUB/DEEP.BIN'],
    recovered: FILES['/DIR/SUB/DEEP.BIN'],
  },
  'a size that Windows had yet to store': {
    types: ['fat32'],
    kind: 'size-mismatch',
    path: '/A.BIN',
    patch(fat) {
      fat.setLink(1, fat.end >>> 1);
      fat.slot('A.BIN').writeUInt32LE(1024, 28);
    },
    costs: ['/A.BIN'],
    recovered: FILES['/A.BIN'].subarray(1024),
  },
  'each FAT damaged in another file': {
    kind: 'fat-copies',
    patch(fat) {
      fat.setLink(fat.first('A.BIN') + 1, 0, [0]);
      fat.setLink(fat.first('B.BIN') + 1, 0, [1]);
    },
  },
  'a short name with a forbidden character': {
    kind: 'bad-name',
    patch: (fat) => fat.slot('B.BIN').write('*', 1),
    costs: ['/B.BIN'],
  },
  'two files with one name': {
    kind: 'duplicate-name',
    path: '/A.BIN',
    patch: (fat) => fat.slot('B.BIN').write('A'),
    costs: ['/B.BIN'],
  },
  'a damaged second FAT': {
    kind: 'fat-copies',
    patch: (fat) => fat.setLink(fat.first('A.BIN') + 1, 0, [1]),
  },
  'a damaged first FAT': {
    kind: 'fat-copies',
    patch: (fat) => fat.setLink(fat.first('A.BIN') + 1, 0, [0]),
  },
  'a volume that Linux did not close': {
    kind: 'not-closed',
    patch: (fat) => fat.bytes[fat.bits === 32 ? 65 : 37]++,
  },
  'a volume that Windows did not close': {
    types: ['fat16', 'fat32'],
    kind: 'not-closed',
    patch: (fat) => fat.setLink(1, fat.end >>> 1),
  },
  'a label with a forbidden character': {
    kind: 'label',
    patch: (fat) => fat.slot('CARD').write('CA*D'),
  },
  'a wrong count of free clusters': {
    types: ['fat32'],
    kind: 'free-count',
    patch: (fat) => fat.bytes.writeUInt32LE(12, 512 + 488),
  },
  'FSInfo with no signature': {
    types: ['fat32'],
    kind: 'free-count',
    patch: (fat) => fat.bytes.fill(0, 512, 516),
  },
  'a backup boot sector that differs': {
    types: ['fat32'],
    kind: 'boot-sector',
    patch: (fat) => fat.bytes[6 * 512 + 13]++,
  },
};

const HARMLESS = {
  nothing: () => {},
  'a cluster marked bad': (fat) => {
    fat.setLink(200, fat.end - 8);
    if (fat.bits === 32) fat.bytes.writeUInt32LE(fat.bytes.readUInt32LE(1000) - 1, 1000);
  },
  'another end mark': (fat) => fat.setLink(fat.first('A.BIN') + 9, fat.end - 7),
  'an impossible date': (fat) => fat.slot('A.BIN').fill(0, 13, 20).fill(0, 22, 26),
};

for (const type of ['fat12', 'fat16', 'fat32']) {
  describeWith(['dosfstools', 'mtools'], `check on ${type}`, () => {
    function patched(patch) {
      const { path, bytes } = populatedImage(type);
      patch(new FatPatcher(type, bytes));
      const card = TestCard.holding(type, path, bytes);
      return { card, device: card.blank() };
    }

    it.each(Object.keys(HARMLESS))('agrees with fsck.fat that %s is no problem', (name) => {
      const { card, device } = patched(HARMLESS[name]);
      expect(card.fsck(device)).toBe('');
      expect(check(device, { repair: true })).toEqual({ problems: [], recovered: [] });
      expect(device.log).toEqual([]);
    });

    const names = Object.keys(DAMAGE).filter((name) => DAMAGE[name].types?.includes(type) ?? true);
    it.each(names)('finds and mends %s, as fsck.fat confirms', (name) => {
      const { patch, kind, path, costs = [], recovered } = DAMAGE[name];
      const { card, device } = patched(patch);
      expect(card.fsck(device)).not.toBe('');
      const expected = expect.objectContaining(path ? { kind, path } : { kind });
      expect(check(device).problems).toContainEqual(expected);
      expect(device.log).toEqual([]);

      const result = check(device, { repair: true });
      expect(result.problems.filter(({ repaired }) => !repaired)).toEqual([]);
      expect(card.fsck(device)).toBe('');
      expect(check(device).problems).toEqual([]);
      const { found } = look(device);
      for (const [file, bytes] of Object.entries(FILES)) {
        if (!costs.includes(file)) expect(found.get(file)?.equals(bytes), file).toBe(true);
      }
      if (recovered) {
        const volume = mount(device, { readOnly: true });
        const kept = result.recovered.map((file) => volume.readFile(file).subarray(0, recovered.length));
        expect(kept.some((bytes) => bytes.equals(recovered))).toBe(true);
        volume.close();
      }

      if (type !== 'fat16') return;
      for (let count = 1; count < device.log.length; count++) {
        const cut = card.blank().with(device.log.slice(0, count));
        check(cut, { repair: true });
        expect(card.fsck(cut), `cut after ${count} writes`).toBe('');
        const again = look(cut).found;
        for (const [file, bytes] of Object.entries(FILES)) {
          if (!costs.includes(file))
            expect(again.get(file)?.equals(bytes), `${file}, cut ${count}`).toBe(true);
        }
      }
    });
  });
}
