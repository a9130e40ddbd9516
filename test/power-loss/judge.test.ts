// A judge that passes everything proves nothing, so it is shown drivers that break the promise.
import { mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { describeWith, scratchDirectory } from '../support/tools.ts';
import { judgeCut, look } from './judge.ts';
import { judgeRandomCut, recordRandomCuts } from './random-cuts.ts';
import { CLOCK, recordCuts } from './record.ts';
import { TestCard, TYPES } from './test-card.ts';

describeWith(['dosfstools', 'exfatprogs'], 'the judge of power cuts', () => {
  const setup = [['writeFile', '/a', 1500]];

  function judgeAll(steps, override) {
    const card = TestCard.formatted('fat16', scratchDirectory());
    const open = (device) => {
      const volume = mount(device, CLOCK);
      return { close: () => volume.close(), ...override(volume) };
    };
    for (const cut of recordCuts(card, { setup, steps }, open)) judgeCut(card, cut);
  }

  it('fails a writeFile that truncates first', () => {
    const inPlace = (volume) => ({
      writeFile(path, data) {
        volume.truncate(path, 0);
        volume.appendFile(path, data);
      },
    });
    expect(() => judgeAll([['writeFile', '/a', 900]], inPlace)).toThrow('/a has 0 bytes');
  });

  it('fails an append that grows the file before it has the data', () => {
    const growFirst = (volume) => ({
      appendFile(path, data) {
        volume.truncate(path, 1500 + data.length);
      },
    });
    expect(() => judgeAll([['appendFile', '/a', 900]], growFirst)).toThrow('/a has a wrong byte');
  });

  it('fails a rename that removes the old name first', () => {
    const removeFirst = (volume) => ({
      rename(from, to) {
        const data = volume.readFile(from);
        volume.unlink(from);
        volume.writeFile(to, data);
      },
    });
    expect(() => judgeAll([['rename', '/a', '/b']], removeFirst)).toThrow('/a is missing');
  });

  it('passes a half-moved file on a volume with no room to part its names', () => {
    const card = TestCard.formatted('fat12', scratchDirectory());
    const setup = [
      ['writeFile', '/big', 300_000],
      ['mkdir', '/d'],
    ];
    const cuts = recordCuts(card, { setup, steps: [['rename', '/big', '/d/big']] });
    const cut = cuts.find((each) => look(each.device()).found.size === 3);
    expect(judgeCut(card, cut).map(({ kind }) => kind)).toContain('half-moved');
  });

  it.each(TYPES)('passes a random workload on %s', (type) => {
    const card = TestCard.formatted(type, scratchDirectory());
    const counts = { cuts: 0, reordered: 0, inRepair: 0 };
    for (const cut of recordRandomCuts(card, 0)) judgeRandomCut(card, 0, cut, counts);
    expect(counts.cuts).toBeGreaterThan(40);
  });
});
