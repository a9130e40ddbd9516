import { mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { CLOCK } from '../power-loss/record.ts';
import { TestCard, TYPES } from '../power-loss/test-card.ts';
import { patternBytes } from '../support/images.ts';
import { readableFiles, repairWithoutLoss } from '../support/readable.ts';
import { describeWith, scratchDirectory } from '../support/tools.ts';

const CONTENT = patternBytes(3000);

/** A card that lost power while the file had both names. */
function halfMoved(card) {
  const start = card.blank();
  const volume = mount(start, CLOCK);
  volume.mkdir('/dir');
  volume.writeFile('/old.bin', CONTENT);
  volume.close();
  const moving = start.with();
  using again = mount(moving, CLOCK);
  again.rename('/old.bin', '/dir/new.bin');
  return moving.log
    .map((_, count) => start.with(moving.log.slice(0, count)))
    .find((cut) => readableFiles(cut).size === 2);
}

const CHANGES = {
  times: (volume, path) => volume.utimes(path, 1.6e9, 1.6e9),
  attributes: (volume, path) => volume.setAttributes(path, { hidden: true }),
};

for (const type of TYPES) {
  describeWith([type === 'exfat' ? 'exfatprogs' : 'dosfstools'], `a half-moved file on ${type}`, () => {
    it("is still known as one after either name's times or attributes change", () => {
      const card = TestCard.formatted(type, scratchDirectory());
      const cut = halfMoved(card);
      for (const [what, change] of Object.entries(CHANGES)) {
        for (const path of ['/old.bin', '/dir/new.bin']) {
          const device = cut.with();
          const volume = mount(device, CLOCK);
          change(volume, path);
          volume.close();
          const { problems, files } = repairWithoutLoss(device);
          expect(
            problems.map(({ kind }) => kind),
            `${what} of ${path}`,
          ).toEqual(['half-moved', 'not-closed']);
          expect(files.get('/dir/new.bin').bytes.equals(CONTENT)).toBe(true);
          expect(card.fsck(device)).toBe('');
        }
      }
    });
  });
}
