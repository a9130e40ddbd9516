import { check, format, mount } from 'sdcard-fs/blocking';
import { FaultyDevice, MemoryDevice } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { TYPES } from '../power-loss/test-card.ts';
import { patternBytes } from '../support/images.ts';
import { readableFiles, repairWithoutLoss } from '../support/readable.ts';
import { describeWith } from '../support/tools.ts';
import { blockOfEntry, Fsck, usedCard } from './used-card.ts';

const BLOCKS = 80_000;
const free = (device) => {
  using volume = mount(device, { readOnly: true });
  return volume.statfs().bfree;
};

/** A card whose free clusters hold `stale`, as it is when the power fails after `use`. */
function cutAfter(type, stale, use) {
  const device = new MemoryDevice(BLOCKS);
  format(device, { type, table: 'none' });
  using volume = mount(device);
  volume.writeFile('/old', stale);
  volume.unlink('/old');
  volume.close();
  // The search for free clusters starts anew.
  if (type === 'fat32') device.write(1, new Uint8Array(512));
  check(device, { repair: true });
  using again = mount(device);
  use(again);
  return device.clone();
}

describe.each(TYPES)('lost clusters on %s', (type) => {
  const OLD_DATA = patternBytes(400_000);

  it.each(['', 'an earlier row'])(
    'that a log with "%s" had reserved are freed, whatever they hold',
    (start) => {
      const content = `${start}row`;
      const card = cutAfter(type, OLD_DATA, (volume) => {
        volume.writeFile('/log', start);
        const log = volume.open('/log', 'a');
        log.preallocate(300_000);
        log.write('row');
        log.sync();
      });
      const exact = cutAfter(type, OLD_DATA, (volume) => volume.writeFile('/log', content));
      const { files, recovered } = repairWithoutLoss(card);
      expect([recovered, `${files.get('/log').bytes}`, free(card)]).toEqual([[], content, free(exact)]);
    },
  );

  const ownerless = (stale) =>
    cutAfter(type, stale, (volume) => volume.open('/log', 'a').preallocate(300_000));

  it('with no owner are saved, unless they are erased or the user wants the room', () => {
    const empty = free(cutAfter(type, OLD_DATA, () => {}));
    expect(check(ownerless(OLD_DATA), { repair: true }).recovered).toEqual(['/FOUND.000/FILE0000.CHK']);
    for (const [card, lostClusters] of [
      [ownerless(Buffer.alloc(400_000, 0xff)), 'save'],
      [ownerless(OLD_DATA), 'free'],
    ]) {
      expect([check(card, { repair: true, lostClusters }).recovered, free(card)]).toEqual([[], empty]);
    }
  });
});

it('refuses an unknown way to treat lost clusters', () => {
  expect(() => check(new MemoryDevice(BLOCKS), { lostClusters: 'keep' })).toThrow(/EINVAL.*'save' or 'free'/);
});

for (const type of TYPES) {
  describeWith([type === 'exfat' ? 'exfatprogs' : 'dosfstools'], `a lost directory on ${type}`, () => {
    function lostLogs(seed, fill) {
      const { card, files } = usedCard(type, seed);
      card.write(blockOfEntry(card, '/logs'), Buffer.alloc(512, fill));
      const inside = [...files].filter(([path]) => path.startsWith('/logs/'));
      return { card, inside: inside.map(([path, { bytes }]) => [path.slice('/logs'.length), bytes]) };
    }

    it.each([
      [1, 0, 'free'],
      [3, 0xff, 'save'],
    ])(
      'comes back as a folder, with its names, sizes and subdirectories (seed %i)',
      (seed, fill, lostClusters) => {
        const { card, inside } = lostLogs(seed, fill);
        const { files, recovered } = repairWithoutLoss(card, { lostClusters });
        for (const [path, bytes] of inside) {
          expect(files.get(`/FOUND.000/DIR0000.CHK${path}`)?.bytes.equals(bytes), path).toBe(true);
        }
        expect(recovered.toSorted()).toEqual(
          [...files.keys()].filter((path) => path.startsWith('/FOUND.')).sort(),
        );
        expect(new Fsck(type, card.blockCount).findings(card)).toBe('');
      },
    );

    it('comes back although the repair is cut, and tears the block in flight', () => {
      const { card, inside } = lostLogs(2, 0xff);
      const before = readableFiles(card);
      for (let count = 0, done = false; !done; count += process.env.TORN_SEEDS ? 1 : 17) {
        const cut = card.clone();
        const failing = new FaultyDevice(cut, { cutPowerAfterBlocks: count, tear: 'half' });
        try {
          check(failing, { repair: true });
          done = true;
        } catch (error) {
          if (failing.powered) throw error;
        }
        const { files } = repairWithoutLoss(cut);
        for (const [path, { bytes }] of before)
          expect(files.get(path)?.bytes.equals(bytes), `${count} ${path}`).toBe(true);
        for (const [path, bytes] of inside) {
          const kept = [...files].some(([found, file]) => found.endsWith(path) && file.bytes.equals(bytes));
          expect(kept, `cut ${count}: ${path}`).toBe(true);
        }
      }
    });
  });
}
