// Directories with more names than an exact index has room for.
import assert from 'node:assert/strict';
import { mount } from 'sdcard-fs/blocking';
import type { MemoryDevice } from 'sdcard-fs/sim';
import { runBlocking } from '../src/io/run.ts';
import { ARCHIVE } from '../src/layout/entry.ts';
import { mountVolume } from '../src/volume/mount.ts';
import { lookUp } from '../src/volume/paths.ts';
import type { Cost } from './cost.ts';
import { formatted, startCard } from './rig.ts';

/** How many new files the mean is taken over. */
const ADDED = 60;

export interface Crowd {
  type: 'fat32' | 'exfat';
  folders: number;
  filesEach: number;
}

const nameOf = (index: number): string => `sensor-reading-${index}.csv`;

/** Lists empty files through the layout, with no flush between them, which is several times quicker than `writeFile`. */
function crowded({ type, folders, filesEach }: Crowd): MemoryDevice {
  const store = formatted(type === 'exfat' ? 64e9 : 32e9, { type });
  const volume = runBlocking(mountVolume(store, { cacheBlocks: 1 << 17, now: () => 1.7e12 }));
  const { layout } = volume.state;
  for (let folder = 0; folder < folders; folder++) {
    runBlocking(volume.mkdir(`/logs-${folder}`));
    const directory = runBlocking(lookUp(volume.state, `/logs-${folder}`));
    const empty = layout.newEntry(ARCHIVE);
    for (let file = 0; file < filesEach; file++) runBlocking(layout.insert(directory, nameOf(file), empty));
  }
  runBlocking(volume.close());
  return store;
}

/** Adds files to the folders in turn. `first` is the mount's first file in a folder, and `later` the mean of the rest. */
export function oneMoreFile(crowd: Crowd, cacheBlocks?: number): { first: Cost; later: Cost } {
  const { card, measure } = startCard({ store: crowded(crowd) });
  using volume = mount(card, { cacheBlocks });
  const pathOf = (index: number): string =>
    `/logs-${index % crowd.folders}/${nameOf(crowd.filesEach + index)}`;
  const meanOf = (from: number, count: number): Cost => {
    const total = measure(() => {
      for (let index = from; index < from + count; index++) volume.writeFile(pathOf(index), 'x');
    });
    return Object.fromEntries(
      Object.entries(total).map(([key, value]) => [key, value / count]),
    ) as unknown as Cost;
  };
  const costs = { first: meanOf(0, crowd.folders), later: meanOf(crowd.folders, ADDED) };
  assert.equal(volume.stat(`/logs-0/${nameOf(crowd.filesEach >> 1)}`).size, 0);
  assert.equal(volume.readFile(pathOf(crowd.folders), 'utf8'), 'x');
  return costs;
}
