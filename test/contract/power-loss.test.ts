import { expect, it } from 'vitest';
import { at, judgeRepair, look } from '../power-loss/judge.ts';
import { recordCuts } from '../power-loss/record.ts';
import { SCENARIOS } from '../power-loss/scenarios.ts';
import { TestCard } from '../power-loss/test-card.ts';
import { assertInSomeWorld } from '../power-loss/world.ts';
import { describeWith, scratchDirectory } from '../support/tools.ts';
import { describeEachDriver } from './drivers.ts';
import { TYPES } from './volumes.ts';

const QUICK_CARD = { readUs: 0, writeUs: 0, streamWriteUs: 0 };

/** Makes the calls that a board lacks out of those that it has. */
function completed(volume) {
  volume.copyFile ??= (from, to) => volume.writeFile(to, volume.readFile(from));
  volume.truncate ??= (path, size) => {
    const file = volume.open(path, 'r+');
    file.truncate(size);
    file.close();
  };
  volume.rm ??= (path) => {
    if (!volume.stat(path).isDirectory()) return volume.unlink(path);
    for (const name of volume.readdir(path)) volume.rm(`${path}/${name}`);
    volume.rmdir(path);
  };
  return volume;
}

describeWith(['dosfstools'], 'a power cut', () => {
  for (const type of TYPES) {
    describeEachDriver(type, (driver) => {
      const connect = (store) => completed(driver.rig({ store, timing: QUICK_CARD }).connect());

      it.each(Object.entries(SCENARIOS))('loses nothing, at every write of: %s', (_, { setup, steps }) => {
        const card = TestCard.formatted(type, scratchDirectory());
        const cuts = recordCuts(
          card,
          { setup, steps: steps.filter(([name]) => name !== 'setLabel') },
          connect,
        );
        expect(cuts.length).toBeGreaterThan(15);
        expect(cuts.refused).toBe(0);
        for (const cut of cuts) {
          at(`cut ${cut.count}, in ${cut.step.join(' ')}`, () => {
            const { found, unclean } = look(cut.device());
            assertInSomeWorld(cut.worlds, found, 'after the cut');
            if (cut.returned) assertInSomeWorld([cut.returned], found, 'after the call had returned');
            expect(unclean).toBe(!cut.closed);
            // FAT12 has the links that can tear, and its fsck is the quickest.
            if (type === 'fat12') judgeRepair(card, cut.device(), cut.worlds, 'after repair');
          });
        }
        expect(card.fsck(cuts.at(-1).device())).toBe('');
      });
    });
  }
});
