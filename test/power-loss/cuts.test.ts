import { expect, it } from 'vitest';
import { TEARS } from '../../sim/store/torn.ts';
import { describeWith, scratchDirectory } from '../support/tools.ts';
import { at, judgeCut, judgeCutsInRepair, judgeTornCut } from './judge.ts';
import { recordCuts } from './record.ts';
import { SCENARIOS } from './scenarios.ts';
import { TestCard, TYPES } from './test-card.ts';

const TORN_ONE_IN = 7;

for (const type of TYPES) {
  describeWith([type === 'exfat' ? 'exfatprogs' : 'dosfstools'], `a power cut on ${type}`, () => {
    const repairsCut = new Set();

    it.each(Object.keys(SCENARIOS))('keeps the promise at every write of: %s', (name) => {
      const card = TestCard.formatted(type, scratchDirectory());
      const cuts = recordCuts(card, SCENARIOS[name]);
      expect(cuts.length).toBeGreaterThan(15);
      expect(cuts.refused).toBe(0);
      for (const cut of cuts) {
        at(`cut ${cut.count}, in ${cut.step.join(' ')}`, () => {
          // Each mix of problems that a kind of step leaves has its repair cut at every write too.
          const mix = [cut.step[0], ...new Set(judgeCut(card, cut).map(({ kind }) => kind))].join();
          if (!repairsCut.has(mix)) judgeCutsInRepair(card, cut.device(), cut.worlds);
          repairsCut.add(mix);
          if (cut.count % TORN_ONE_IN === 0) judgeTornCut(card, cut, TEARS[cut.count % TEARS.length]);
        });
      }
    });
  });
}
