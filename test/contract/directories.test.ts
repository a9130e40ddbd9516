// Both drivers take short cuts through a long directory, which a few names never reach.
import { format } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { codeOf } from '../espruino/boards.ts';
import { randomSource } from '../power-loss/random-workload.ts';
import { describeWith } from '../support/tools.ts';
import { describeEachDriver, SEEDS, THOROUGH } from './drivers.ts';
import { expectSound, prepared } from './volumes.ts';

const PATTERNS = [
  (number) => `LOG${number}.CSV`,
  (number) => `sensor-log-${number}.csv`,
  (number) => `${number} is where they differ.txt`,
  (number) => `données ${number}`,
  (number) => `${'A long name '.repeat(number % 9)}${number}.json`,
];

describeWith(['dosfstools'], 'a long directory', () => {
  describeEachDriver('of names that are alike', (driver) => {
    it.each(SEEDS.slice(0, THOROUGH ? undefined : 2))(
      'stays right as they come and go, with seed %i',
      (seed) => {
        const random = randomSource(seed);
        const draw = () => PATTERNS[random(PATTERNS.length)](random(40));
        const top = seed % 2 ? '' : '/d';
        const content = new Map();
        const store = new MemoryDevice(8192);
        format(store, { type: 'fat12', clusterSize: 2048, table: 'none' });
        prepared(store, (volume) => {
          if (top) volume.mkdir(top);
          while (content.size < 50) content.set(draw(), `first ${content.size}`);
          for (const [name, text] of content) volume.writeFile(`${top}/${name}`, text);
        });

        const volume = driver.rig({ store }).connect();
        for (let step = 0; step < 120; step++) {
          const [name, other] = [draw(), draw()];
          const path = `${top}/${name}`;
          const text = content.get(name);
          if (text === undefined) {
            expect([name, codeOf(() => volume.stat(path))]).toEqual([name, 'ENOENT']);
            content.set(name, `step ${step}`);
            volume.writeFile(path, content.get(name));
            continue;
          }
          expect([name, volume.readFile(path.toUpperCase(), 'utf8')]).toEqual([name, text]);
          content.delete(name);
          if (random(2)) volume.unlink(path);
          else {
            volume.rename(path, `${top}/${other}`);
            content.set(other, text);
          }
        }
        expect(volume.readdir(`${top}/`).sort()).toEqual([...content.keys()].sort());
        volume.close();
        expectSound('fat12', store);
      },
    );
  });
});
