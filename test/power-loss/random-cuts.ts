import { mount } from 'sdcard-fs/blocking';
import { TEARS } from '../../sim/store/torn.ts';
import { at, judgeCut, judgeCutsInRepair, judgeTornCut } from './judge.ts';
import { randomSource, randomWorkload } from './random-workload.ts';
import { recordCuts } from './record.ts';

const REORDERED_ONE_IN = 4;
const CUT_IN_REPAIR_ONE_IN = 100;

export function recordRandomCuts(card, seed) {
  const empty = mount(card.blank(), { readOnly: true });
  const free = empty.statfs().bfree;
  empty.close();
  return at(`${card.type}:${seed}`, () => recordCuts(card, randomWorkload(seed, free)));
}

/** Judges one cut, and adds to `counts`. A failure's message starts with the id that replays it. */
export function judgeRandomCut(card, seed, cut, counts) {
  const random = randomSource(seed * 4099 + cut.count);
  at(`${card.type}:${seed}:${cut.count} (${cut.step.join(' ').slice(0, 200)})`, () => {
    judgeCut(card, cut);
    counts.cuts++;
    if (!random(CUT_IN_REPAIR_ONE_IN)) counts.inRepair += judgeCutsInRepair(card, cut.device(), cut.worlds);
    const tear = TEARS[cut.count % (2 * TEARS.length)];
    if (tear) at(`torn into ${tear}`, () => judgeTornCut(card, cut, tear));
    if (random(REORDERED_ONE_IN) || cut.closed || cut.count === 1) return;
    const reordered = cut.reordered(() => random(2));
    at('with buffered writes lost', () =>
      judgeCut(card, { ...cut, returned: undefined, device: () => reordered.with() }),
    );
    counts.reordered++;
  });
}
