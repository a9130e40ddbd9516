import { check, format, mount } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';

const STEPS = Number(process.env.DIRECTORY_STEPS ?? 800);

function randomFrom(seed) {
  let state = seed;
  return (below) => {
    state = (state * 48271) % 0x7fffffff;
    return state % below;
  };
}

/** Names of one slot up to 21, so that gaps of every length come and go, and entries lie across segments. */
const nameOf = (number) => (number % 5 ? `reading ${number}`.padEnd((number * 37) % 250, '-') : `R${number}`);

function counted(type) {
  const store = new MemoryDevice(1 << 17);
  format(store, { type });
  const device = {
    blockCount: store.blockCount,
    blocksRead: 0,
    write: (block, data) => store.write(block, data),
    read(block, into) {
      device.blocksRead += into.length / 512;
      store.read(block, into);
    },
  };
  return device;
}

describe.each(['fat16', 'exfat'])('directories too large for an exact index, on %s', (type) => {
  it.each([16, 48])('keep every name through changes, with %i blocks of cache', (cacheBlocks) => {
    const device = counted(type);
    const random = randomFrom(cacheBlocks);
    const folders = ['/a', '/b'];
    const files = new Map();
    let volume = mount(device, { cacheBlocks });
    for (const folder of folders) volume.mkdir(folder);
    const anyPath = () => `${folders[random(5) >> 2]}/${nameOf(random(500))}`;
    for (let step = 0; step < STEPS; step++) {
      const path = anyPath();
      const action = random(4);
      if (!files.has(path)) {
        volume.writeFile(path, `${step}`, { flag: 'wx' });
        files.set(path, `${step}`);
      } else if (action === 0) {
        expect(volume.readFile(path.toUpperCase(), 'utf8')).toBe(files.get(path));
      } else if (action === 1) {
        const [to, content] = [anyPath(), files.get(path)];
        volume.rename(path, to);
        files.delete(path);
        files.set(to, content);
      } else {
        volume.unlink(path);
        files.delete(path);
      }
      if (step % 500 === 499) {
        volume.close();
        volume = mount(device, { cacheBlocks });
      }
    }
    volume.close();
    using fresh = mount(device);
    const paths = folders.flatMap((folder) => fresh.readdir(folder).map((name) => `${folder}/${name}`));
    expect(new Map(paths.map((path) => [path, fresh.readFile(path, 'utf8')]))).toEqual(files);
    fresh.close();
    expect(check(device).problems).toEqual([]);
  });

  it('reuse the room of deleted files, and get no slower, as a logger rotates them', () => {
    const device = counted(type);
    using volume = mount(device, { cacheBlocks: 16 });
    const pathOf = (number) => `/logs/sensor-reading-${10_000 + number}.csv`;
    volume.mkdir('/logs');
    const rounds = [0, 1, 2, 3, 4].map((round) => {
      const before = device.blocksRead;
      for (let number = round * 400; number < (round + 1) * 400; number++) {
        if (round > 0) volume.unlink(pathOf(number - 400));
        volume.writeFile(pathOf(number), '');
      }
      return { reads: device.blocksRead - before, free: volume.statfs().bfree };
    });
    expect(rounds[4].free).toBe(rounds[0].free);
    expect(rounds[4].reads).toBeLessThan(1.25 * rounds[1].reads);
  });
});
