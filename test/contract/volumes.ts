import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { check, mount } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { expect } from 'vitest';
import { fsckFindings, MIB } from '../support/images.ts';
import { runTool, scratchDirectory } from '../support/tools.ts';

export const TYPES = ['fat12', 'fat16', 'fat32'];

const SHAPES = {
  fat12: { bytes: MIB / 2, blocksPerCluster: 2 },
  fat16: { bytes: 2.25 * MIB, blocksPerCluster: 1 },
  fat32: { bytes: 33 * MIB, blocksPerCluster: 1 },
};
const made = new Map();

/** An empty volume from mkfs.fat. Its free space would show as files if it were ever taken for a directory. */
export function usedCard(type) {
  if (!made.has(type)) {
    const { bytes, blocksPerCluster } = SHAPES[type];
    const path = join(scratchDirectory(), 'card.img');
    writeFileSync(path, Buffer.alloc(Math.min(bytes, MIB), 'STALE   BIN '.padEnd(32, '\x01')));
    truncateSync(path, bytes);
    runTool('mkfs.fat', ['-F', type.slice(3), '-s', `${blocksPerCluster}`, path]);
    made.set(type, MemoryDevice.from(readFileSync(path)));
  }
  return made.get(type).clone();
}

/** The path of an image of `store`, for other people's tools. */
export function imageOf(store) {
  const path = join(scratchDirectory(), 'card.img');
  store.save(path);
  return path;
}

/** Neither fsck nor our own check may find anything. */
export function expectSound(type, store) {
  expect(fsckFindings(type, imageOf(store))).toBe('');
  expect(check(store.clone()).problems).toEqual([]);
}

/** Changes a store past the bus and the driver under test. */
export function prepared(store, prepare) {
  const volume = mount(store);
  prepare(volume);
  volume.close();
  return store;
}

/** Every path under `directory`, with a file's bytes or `null`, by the calls that both drivers have. */
export function contentOf(volume, directory = '') {
  const found = new Map();
  for (const name of volume.readdir(`${directory}/`)) {
    const path = `${directory}/${name}`;
    if (found.has(path)) throw new Error(`${path} is listed twice`);
    const isDirectory = volume.stat(path).isDirectory();
    found.set(path, isDirectory ? null : volume.readFile(path));
    if (isDirectory) for (const inner of contentOf(volume, path)) found.set(...inner);
  }
  return found;
}
