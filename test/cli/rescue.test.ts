// Getting files off a card that has an unreadable block.
import { existsSync, readFileSync, truncateSync } from 'node:fs';
import { mount, SdCard } from 'sdcard-fs/blocking';
import { ImageStore, SimBus, SimCard } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { MIB, patternBytes } from '../support/images.ts';
import { onSim, quirks, sim } from './faulty-sim.ts';
import { readTree } from './rig.ts';

const FILES = Object.fromEntries([
  ...Array.from({ length: 18 }, (_, i) => [`logs/day-${i}.csv`, `content ${i}`]),
  ...Array.from({ length: 7 }, (_, i) => [`note-${i}.txt`, `content of note ${i}`]),
  ['logs/old/long.csv', 'content '.repeat(1024)],
]);

function metadataBlocks(image) {
  const bytes = readFileSync(image);
  const blank = Buffer.alloc(512);
  return Array.from({ length: bytes.length / 512 }, (_, block) => block).filter((block) => {
    const content = bytes.subarray(block * 512, (block + 1) * 512);
    return !content.equals(blank) && content.toString('latin1', 0, 7) !== 'content';
  });
}

/** What a program that knows every name can read. */
function readableByName(image, block) {
  const store = ImageStore.open(image);
  const readable = {};
  try {
    const card = new SimCard({ store, quirks: { unreadableBlocks: [block] } });
    const volume = mount(SdCard.open(new SimBus().port(card)), { readOnly: true });
    for (const name of Object.keys(FILES)) {
      try {
        readable[name] = volume.readFile(name, 'latin1');
      } catch {}
    }
    volume.close();
  } catch {}
  store.close();
  return readable;
}

it.each([
  ['fat12', MIB],
  ['fat16', 4 * MIB],
  ['fat32', 40 * MIB],
  ['exfat', 4 * MIB],
])('get -r copies all that can be read from %s, whichever metadata block cannot', async (type, size) => {
  const { sd, local, image } = onSim(FILES, { type, size, clusterSize: 512 });
  let partial = 0;
  for (const block of metadataBlocks(image)) {
    Object.assign(sim, quirks({ unreadableBlocks: [block] }));
    const out = local(`without-${block}`);
    const { status, stderr } = await sd('get', '-r', '/', out);
    const copied = existsSync(out) ? readTree(out) : {};
    expect(FILES, `block ${block}`).toMatchObject(copied);
    expect(copied, `block ${block}`).toMatchObject(readableByName(image, block));
    const count = Object.keys(copied).length;
    if (count === Object.keys(FILES).length) continue;
    // A block that stops the mount belongs to no path.
    expect([status, stderr], `block ${block}`).toEqual([1, expect.stringMatching(count ? /'\/.*'/ : /EIO/)]);
    if (count > 0) partial++;
  }
  expect(partial).toBeGreaterThan(0);
});

it('get -r goes on past a block that the card never sends', async () => {
  const { sd, local } = onSim({ a: patternBytes(500 * 512), b: 'saved' });
  Object.assign(sim, quirks({ readStall: { every: 400, ms: 5000 } }));
  expect((await sd('get', '-r', '/', local('out'))).stderr).toMatch(/ETIMEDOUT.*'\/a'/);
  expect(readTree(local('out'))).toEqual({ b: 'saved' });
});

it('get --salvage loses only the bad block of a file, and does not pass the rest for whole', async () => {
  const log = patternBytes(200_000);
  const { sd, local, image } = onSim({ log, other: 'whole' });
  const block = readFileSync(image).indexOf(log.subarray(102_400, 102_464)) / 512;
  Object.assign(sim, quirks({ unreadableBlocks: [block] }));
  expect((await sd('get', '/log', local('log'))).stderr).toMatch(/get --salvage/);
  expect(await sd('get', '-r', '--salvage', '/', local('out'))).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/'\/log' has 512 unreadable bytes, the first at byte 102400/),
  });
  const expected = Buffer.from(log).fill(0, 102_400, 102_912).toString('latin1');
  expect(readTree(local('out'))).toEqual({ 'log.partial': expected, other: 'whole' });
});

it('get --salvage saves the start of a file whose end the image lacks', async () => {
  const log = patternBytes(200_000);
  const { sd, local, image } = onSim({ log }, { clusterSize: 2048 });
  truncateSync(image, readFileSync(image).indexOf(log.subarray(0, 64)) + 102_400);
  expect((await sd('get', '--salvage', '/log', local('log'))).status).toBe(1);
  const saved = readFileSync(local('log.partial'));
  expect([saved.length >= 100_000, saved.equals(log.subarray(0, saved.length))]).toEqual([true, true]);
});
