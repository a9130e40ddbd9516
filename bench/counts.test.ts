// Virtual time and counts repeat exactly, so they can be guarded like any other result.
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { describeWith, scratchDirectory } from '../test/support/tools.ts';
import { checkNearlyFull } from './check.ts';
import { ASYNC, BLOCKING } from './contestants.ts';
import { Image } from './image.ts';
import { loggerLatency, mountAndStatfs } from './limits.ts';
import { simulate } from './simulated.ts';
import { workloads } from './workloads.ts';

/** For each workload in order, the most transfer calls and block commands: a few percent above today's. */
const MOST = [
  [34_500, 165],
  [5_300, 275],
  [8_700, 55],
  [1_300, 52],
  [16_600, 4_030],
  [21_600, 4_300],
  [2_200, 28],
  [10_400, 2_020],
  [15_100, 3_200],
];

describeWith(['dosfstools', 'mtools'], 'on the reference profile', () => {
  for (const [index, workload] of workloads({ quickly: true }).entries()) {
    it(`${workload.title} takes at most ${workload.target} s, in both facades`, async () => {
      const image = new Image(join(scratchDirectory(), 'card.img'));
      image.format();
      workload.prepare(image);
      const result = await simulate(image, workload, BLOCKING);
      expect(result.seconds).toBeLessThanOrEqual(workload.target);
      expect(result.transfers).toBeLessThanOrEqual(MOST[index][0]);
      expect(result.commands).toBeLessThanOrEqual(MOST[index][1]);
      expect(await simulate(image, workload, ASYNC)).toEqual(result);
    });
  }
});

it('mounts a clean 32 GB card and finds its free space in under 50 ms', () => {
  expect(mountAndStatfs(32e9)).toBeLessThan(50);
});

it.each([
  [32, 4, 500, 16_500],
  [256, 2, 550, 2000],
])('checks a nearly full %i GB card in under %i s', (gigabytes, mostSeconds, mostCommands, mostBlocks) => {
  const { seconds, commands, blocks } = checkNearlyFull(gigabytes * 1e9);
  expect(seconds).toBeLessThan(mostSeconds);
  expect(commands).toBeLessThanOrEqual(mostCommands);
  expect(blocks).toBeLessThanOrEqual(mostBlocks);
});

it('moves no FAT blocks while a logger fills a preallocated file', () => {
  expect(loggerLatency().otherBlocks).toBe(0);
});
