import { check, mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { TestCard, TYPES } from '../power-loss/test-card.ts';
import { fileDevice, patternBytes } from '../support/images.ts';
import { describeWith, scratchDirectory, tryTool } from '../support/tools.ts';

const [OLD, NEW] = [patternBytes(1500, 1), patternBytes(2100, 2)];

/** Each state that a power cut in `action` can leave, the first and the last included. */
function cutsOf(card, prepare, action) {
  const device = card.blank();
  const volume = mount(device);
  prepare(volume);
  const start = device.with();
  const from = device.log.length;
  action(volume);
  const writes = device.log.slice(from);
  volume.close();
  expect(card.fsck(device)).toBe('');
  return {
    writes,
    cuts: Array.from({ length: writes.length + 1 }, (_, count) => start.with(writes.slice(0, count))),
  };
}

function look(device, question) {
  using volume = mount(device, { readOnly: true });
  return question(volume);
}

describeWith(['dosfstools', 'exfatprogs'], 'rename', () => {
  it.each(TYPES)('takes one block write where the block has room for the new name: %s', (type) => {
    const card = TestCard.formatted(type, scratchDirectory());
    for (const [from, to] of [
      ['a', 'b'],
      ['a.txt', 'A.TXT'],
      ['a', 'a name that takes several slots'],
      ['a long name to start with', 'b'],
      ['dir', 'folder'],
    ]) {
      const prepare = (volume) => (from === 'dir' ? volume.mkdir('/dir') : volume.writeFile(`/${from}`, OLD));
      const { writes, cuts } = cutsOf(card, prepare, (volume) => volume.rename(`/${from}`, `/${to}`));
      expect([writes.length, look(cuts[1], (volume) => volume.readdir('/'))]).toEqual([1, [to]]);
    }
  });

  it.each(TYPES.flatMap((type) => [0, 12].map((between) => [type, between])))(
    "leaves the usual save whole after a cut and a PC's repair: %s, with %i files between",
    (type, between) => {
      const prepare = (volume) => {
        volume.writeFile('/state.json.tmp', NEW);
        for (let index = 0; index < between; index++) volume.writeFile(`/another file ${index}`, 'x');
        volume.writeFile('/state.json', OLD);
      };
      const card = TestCard.formatted(type, scratchDirectory());
      const { cuts } = cutsOf(card, prepare, (volume) => volume.rename('/state.json.tmp', '/state.json'));
      for (const cut of cuts) {
        const { path } = TestCard.holding(type, `${card.path}.cut`, cut.flattened().image);
        tryTool(type === 'exfat' ? 'fsck.exfat' : 'fsck.fat', [type === 'exfat' ? '-y' : '-a', path]);
        const [saved, hasTemporary] = look(fileDevice(path), (volume) => [
          volume.readFile('/state.json'),
          volume.readdir('/').includes('state.json.tmp'),
        ]);
        expect(saved.equals(NEW) || (saved.equals(OLD) && hasTemporary)).toBe(true);
      }
    },
  );

  it.each(TYPES)('knows a half-moved file after its times or attributes change: %s', (type) => {
    const prepare = (volume) => {
      volume.mkdir('/to');
      volume.writeFile('/file', OLD);
    };
    const card = TestCard.formatted(type, scratchDirectory());
    const { cuts } = cutsOf(card, prepare, (volume) => volume.rename('/file', '/to/file'));
    const both = cuts.find((cut) =>
      look(cut, (volume) => volume.readdir('/', { recursive: true }).length === 3),
    );
    for (const path of ['/file', '/to/file']) {
      const device = both.with();
      const volume = mount(device);
      volume.utimes(path, 1e9, 1e9);
      volume.setAttributes(path, { hidden: true });
      volume.close();
      expect(check(device, { repair: true }).problems.map(({ kind }) => kind)).toContain('half-moved');
      expect(look(device, (after) => after.readdir('/', { recursive: true }))).toEqual(['to', 'to/file']);
      expect(look(device, (after) => after.readFile('/to/file').equals(OLD))).toBe(true);
      expect(card.fsck(device)).toBe('');
    }
  });
});
