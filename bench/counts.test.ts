// Virtual time and counts repeat exactly, so they can be guarded like any other result.
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { describeWith, scratchDirectory } from '../test/support/tools.ts';
import { checkNearlyFull } from './check.ts';
import { appendWithUnknownCount, pageBusyWrite, queuedAppends, removeTree, syncFourLogs } from './chores.ts';
import { ASYNC, BLOCKING, withCache } from './contestants.ts';
import { oneMoreFile } from './directories.ts';
import { Image } from './image.ts';
import { loggerLatency, mountAndStatfs } from './limits.ts';
import { createSmallFiles, putSmallFiles } from './put.ts';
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
      expect(result.reads + result.writes).toBeLessThanOrEqual(MOST[index][1]);
      expect(await simulate(image, workload, ASYNC)).toEqual(result);
    });
  }

  it("creates the 1,000 files in a tenth of FatFs's 181 s with as little memory", async () => {
    const image = new Image(join(scratchDirectory(), 'card.img'));
    const create = workloads()[5];
    image.format();
    create.prepare(image);
    expect((await simulate(image, create, withCache(16))).seconds).toBeLessThan(18.1);
  });
});

it.each([8, 16])(
  'writes within a twentieth of the floor to a card that is busy at every %ith block',
  (every) => {
    const { seconds, floorSeconds } = pageBusyWrite(every);
    expect(seconds / floorSeconds).toBeLessThan(1.05);
  },
);

it('stores 100 queued appends with at most 6 writes', async () => {
  expect((await queuedAppends('reference')).writes).toBeLessThanOrEqual(6);
});

it('puts small files with no more writes than it takes to create them', async () => {
  const { writes } = await createSmallFiles('reference');
  expect((await putSmallFiles('reference')).writes).toBeLessThanOrEqual(writes);
});

it.each(['fat32', 'exfat'])(
  'removes 1,000 files in 50 directories in 0.6 s and 250 writes, on %s',
  (type) => {
    const { seconds, writes } = removeTree('reference', type);
    expect(seconds).toBeLessThan(0.6);
    expect(writes).toBeLessThanOrEqual(250);
  },
);

it.each(['fat32', 'exfat'])('syncs four logs with 5 writes, on %s', (type) => {
  expect(syncFourLogs('reference', type).writes).toBeLessThanOrEqual(5);
});

it.each([0, 0.9])('reads under 1 MB to append to 256 GB with no free count, %f of it in use', (usedShare) => {
  expect(512 * appendWithUnknownCount('reference', usedShare).blocksRead).toBeLessThan(1e6);
});

it.each([
  ['exfat', 1, 100_000, undefined, 20],
  ['fat32', 3, 12_400, undefined, 20],
  // Less memory for each name than ten times as many files have in the default cache.
  ['exfat', 1, 10_000, 128, 40],
  ['fat32', 6, 2000, 256, 40],
])(
  'adds a file on %s to %i folders of %i, with cacheBlocks %s, in %i ms',
  (type, folders, filesEach, cacheBlocks, ms) => {
    expect(1000 * oneMoreFile({ type, folders, filesEach }, cacheBlocks).later.seconds).toBeLessThan(ms);
  },
);

it('mounts a clean 32 GB card and finds its free space in under 50 ms', () => {
  expect(mountAndStatfs(32e9)).toBeLessThan(50);
});

it.each([
  [32, 4, 500, 16_500],
  [256, 2, 550, 2000],
])('checks a nearly full %i GB card in under %i s', (gigabytes, mostSeconds, mostCommands, mostBlocks) => {
  const { seconds, reads, blocksRead } = checkNearlyFull(gigabytes * 1e9);
  expect(seconds).toBeLessThan(mostSeconds);
  expect(reads).toBeLessThanOrEqual(mostCommands);
  expect(blocksRead).toBeLessThanOrEqual(mostBlocks);
});

it('moves no FAT blocks while a logger fills a preallocated file', () => {
  expect(loggerLatency().otherBlocks).toBe(0);
});
