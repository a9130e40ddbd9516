// Everyday work that the nine workloads leave out. Each job measures only the calls that it is named for.
import assert from 'node:assert/strict';
import { check, mount } from 'sdcard-fs/blocking';
import { mountSimulated, type Quirks, type SimCardProfile } from 'sdcard-fs/sim';
import { BLOCK_SIZE } from '../src/block/device.ts';
import { runBlocking } from '../src/io/run.ts';
import { mountVolume } from '../src/volume/mount.ts';
import { type Cost, startMeter } from './cost.ts';
import { formatted, startCard } from './rig.ts';
import { content } from './workloads.ts';

const MIB = 1 << 20;
const GIB = 1 << 30;
const ROW = `${'x'.repeat(19)}\n`;

type Type = 'fat32' | 'exfat';

/** Writes 1 MiB to a card that is busy for 1 ms at every `every`th block. The floor is a plain card's time plus that. */
export function pageBusyWrite(every: number): Cost & { floorSeconds: number } {
  const data = content(0, MIB);
  const write = (quirks: Quirks): Cost => {
    const { card, measure } = startCard({ quirks });
    card.write(8192, data);
    return measure(() => card.write(16384, data));
  };
  const floorSeconds = write({}).seconds + MIB / BLOCK_SIZE / every / 1000;
  return { ...write({ writeStall: { every, ms: 1 } }), floorSeconds };
}

export async function queuedAppends(profile: SimCardProfile): Promise<Cost> {
  await using volume = await mountSimulated({ bus: { concurrent: false }, card: { profile } });
  await volume.writeFile('/log', ROW);
  const meter = startMeter(volume.bus, volume.card);
  await Promise.all(Array.from({ length: 100 }, () => volume.appendFile('/log', ROW)));
  const cost = meter();
  assert.equal(await volume.readFile('/log', 'utf8'), ROW.repeat(101));
  return cost;
}

/** From a new mount, so that none of the tree is in the cache. */
export function removeTree(profile: SimCardProfile, type: Type = 'fat32'): Cost {
  const store = formatted(4 * GIB, { type });
  {
    using volume = mount(store);
    for (let folder = 0; folder < 50; folder++) {
      volume.mkdir(`/t/dir${folder}`, { recursive: true });
      for (let file = 0; file < 20; file++)
        volume.writeFile(`/t/dir${folder}/sensor-reading-${file}.csv`, ROW);
    }
  }
  const { card, measure } = startCard({ store, profile });
  const volume = mount(card);
  const cost = measure(() => volume.rm('/t', { recursive: true }));
  assert.deepEqual(volume.readdir('/'), []);
  volume.close();
  assert.deepEqual(check(store).problems, []);
  return cost;
}

export function syncFourLogs(profile: SimCardProfile, type: Type = 'fat32'): Cost {
  const store = formatted(4 * GIB, { type });
  const { card, measure } = startCard({ store, profile });
  using volume = mount(card);
  const logs = [0, 1, 2, 3].map((index) => volume.open(`/f${index}.csv`, 'a'));
  for (const log of logs) log.write(ROW);
  volume.sync();
  for (const log of logs) log.write(ROW);
  const cost = measure(() => volume.sync());
  using stored = mount(store.clone(), { readOnly: true });
  for (const name of stored.readdir('/')) assert.equal(stored.readFile(name, 'utf8'), ROW + ROW);
  return cost;
}

/**
 * Mounts 256 GB of FAT32 whose FSInfo gives neither a free count nor a place to look, adds a cluster to a log, and
 * closes. The first `usedShare` of the clusters are taken.
 */
export function appendWithUnknownCount(profile: SimCardProfile, usedShare: number): Cost {
  const store = formatted(256e9, { type: 'fat32', table: 'none' });
  const core = runBlocking(mountVolume(store));
  const { table } = core.state.layout;
  runBlocking(core.writeFile('/log', Buffer.from(ROW)));
  runBlocking(core.close());
  // An append does not ask whose clusters they are.
  const links = new Uint32Array(128 * Math.ceil((usedShare * table.clusterCount) / 128)).fill(table.endMark);
  store.write(table.start, new Uint8Array(links.buffer));
  const info = Buffer.alloc(BLOCK_SIZE);
  store.read(1, info);
  store.write(1, info.fill(0xff, 488, 496));

  const { card, measure } = startCard({ store, profile });
  const cost = measure(() => {
    using volume = mount(card);
    volume.appendFile('/log', content(0, 1 << 15));
  });
  using volume = mount(store, { readOnly: true });
  assert.ok(
    volume
      .readFile('/log')
      .subarray(ROW.length)
      .equals(content(0, 1 << 15)),
  );
  return cost;
}
