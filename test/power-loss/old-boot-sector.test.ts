import { mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { patternBytes } from '../support/images.ts';
import { describeWith, scratchDirectory } from '../support/tools.ts';
import { look } from './judge.ts';
import { recordCuts } from './record.ts';
import { TestCard } from './test-card.ts';

describeWith(['dosfstools'], 'a boot sector too old to have an "in use" mark', () => {
  it('still keeps a half-moved file when one of its names is deleted', () => {
    const card = TestCard.formatted('fat12', scratchDirectory());
    card.image.fill(0, 36, 62);
    const cuts = recordCuts(card, {
      setup: [
        ['writeFile', '/a', 2000],
        ['mkdir', '/d'],
      ],
      steps: [['rename', '/a', '/d/b']],
    });
    const device = cuts.map((cut) => cut.device()).find((each) => look(each).found.size === 3);
    using volume = mount(device);
    volume.unlink('/a');
    volume.writeFile('/c', Buffer.alloc(5000));
    expect(volume.readFile('/d/b')).toEqual(patternBytes(2000, 1));
  });
});
