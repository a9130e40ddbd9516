import * as promises from 'sdcard-fs';
import { check, format, mount } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { runBlocking } from '../../src/io/run.ts';
import { freeRegions } from '../../src/maintenance/free-space.ts';
import { TYPES } from '../power-loss/test-card.ts';
import { patternBytes } from '../support/images.ts';
import { readableFiles } from '../support/readable.ts';

const BLOCKS = 80_000;

/** A partitioned card, and a copy on which the root's first block is erased. */
function cards(type) {
  const sound = new MemoryDevice(BLOCKS);
  format(sound, { type });
  const volume = mount(sound);
  volume.mkdir('/dir');
  for (const seed of [1, 2, 3]) volume.writeFile(`/dir/${seed}`, patternBytes(40_000, seed));
  volume.unlink('/dir/2');
  const block = Math.floor(volume.stat('/dir').ino / 16);
  const { bfree, bsize } = volume.statfs();
  volume.close();
  const torn = sound.clone();
  torn.write(startOf(sound).readUInt32LE(454) + block, Buffer.alloc(512, 0xff));
  return { sound, torn, freeBlocks: (bfree * bsize) / 512 };
}

/** All that the tests write lies in these bytes. */
function startOf(device) {
  const bytes = Buffer.alloc(10 << 20);
  device.read(0, bytes);
  return bytes;
}

describe.each(TYPES)('undoing a repair of %s', (type) => {
  it('gets each block once, before it changes, and gives back the card as it was', async () => {
    const { torn } = cards(type);
    const before = startOf(torn);
    const saved = new Map();
    const device = {
      blockCount: BLOCKS,
      read: (block, into) => torn.read(block, into),
      write(block, data) {
        for (let at = 0; at < data.length / 512; at++) expect(saved.has(block + at)).toBe(true);
        torn.write(block, data);
      },
    };
    async function onOverwrite(block, data) {
      await new Promise(setImmediate);
      for (let at = 0; at < data.length / 512; at++) {
        expect(saved.has(block + at)).toBe(false);
        saved.set(block + at, data.subarray(at * 512, (at + 1) * 512));
      }
    }
    expect((await promises.check(device, { repair: true, onOverwrite })).recovered).toHaveLength(2);
    for (const [block, data] of saved) torn.write(block, data);
    expect(startOf(torn).equals(before)).toBe(true);
  });

  it('writes nothing that could not be saved', () => {
    const { torn } = cards(type);
    const device = {
      blockCount: BLOCKS,
      read: (block, into) => torn.read(block, into),
      write: expect.unreachable,
    };
    const onOverwrite = () => {
      throw Object.assign(new Error('no room for the undo file'), { code: 'ENOSPC' });
    };
    expect(() => check(device, { repair: true, onOverwrite })).toThrow(/no room for the undo file/);
  });
});

describe.each(TYPES)('the free regions of %s', (type) => {
  it('are all the free clusters of a sound volume, and none of a damaged one', () => {
    const { sound, torn, freeBlocks } = cards(type);
    const files = readableFiles(sound);
    const regions = runBlocking(freeRegions(sound));
    expect(regions.reduce((sum, { blockCount }) => sum + blockCount, 0)).toBe(freeBlocks);
    for (const { start, blockCount } of regions) sound.erase(start, blockCount);
    expect([...readableFiles(sound)].map(([path, { bytes }]) => bytes.equals(files.get(path).bytes))).toEqual(
      [true, true],
    );
    expect(check(sound).problems).toEqual([]);
    expect(runBlocking(freeRegions(torn))).toEqual([]);
    if (type === 'exfat') return;
    const whole = startOf(sound);
    const start = whole.readUInt32LE(454);
    sound.write(start + whole.readUInt16LE(start * 512 + 14), new Uint8Array(512));
    expect(runBlocking(freeRegions(sound)), 'with a torn first FAT').toEqual([]);
  });
});
