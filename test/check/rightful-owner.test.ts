// Where two entries name the same clusters, a repair must not guess at the cost of the one that is right.
import { check, format, mount } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { TYPES } from '../power-loss/test-card.ts';
import { patternBytes } from '../support/images.ts';
import { assertNothingLost, readableFiles } from '../support/readable.ts';

function filled(type, fill) {
  const device = new MemoryDevice(type === 'fat32' ? 70_000 : 8192);
  format(device, { type, table: 'none', clusterSize: type === 'fat12' ? 2048 : 512 });
  let time = 1.7e12;
  using volume = mount(device, { now: () => (time += 2000) });
  fill(volume);
  return device;
}

/** Gives the entry of `path` the first cluster of `other`, and leaves exFAT's checksum as it was. */
function pointAt(device, type, path, other) {
  const volume = mount(device, { readOnly: true });
  const [to, from] = [path, other].map((each) => {
    const { ino } = volume.stat(each);
    const bytes = Buffer.alloc(512);
    device.read(Math.floor(ino / 16), bytes);
    return { block: Math.floor(ino / 16), bytes, at: (ino % 16) * 32 + (type === 'exfat' ? 52 : 26) };
  });
  volume.close();
  from.bytes.copy(to.bytes, to.at, from.at, from.at + 2);
  device.write(to.block, to.bytes);
}

describe.each(TYPES)('on %s', (type) => {
  it.each(['/second', '/third/deep'])(
    '%s keeps its files when an earlier directory points at it',
    (other) => {
      const device = filled(type, (volume) => {
        for (const [seed, path] of ['/first', '/second', '/third/deep'].entries()) {
          volume.mkdir(path, { recursive: true });
          volume.writeFile(`${path}/file`, patternBytes(700, seed + 1));
        }
      });
      const truth = readableFiles(device);
      pointAt(device, type, '/first', other);
      const { recovered } = check(device, { repair: true });
      const files = readableFiles(device);
      expect(recovered).toEqual(['/FOUND.000/DIR0000.CHK/file']);
      expect(files.get(recovered[0])).toEqual(truth.get('/first/file'));
      truth.delete('/first/file');
      assertNothingLost(truth, files, []);
    },
  );

  it('two files that share clusters both stay whole when there is no room for a copy', () => {
    const device = filled(type, (volume) => {
      volume.writeFile('/damaged', patternBytes(5000, 1));
      volume.writeFile('/sound', patternBytes(9000, 2));
      const { bfree, bsize } = volume.statfs();
      volume.writeFile('/rest', Buffer.alloc(bfree * bsize));
    });
    pointAt(device, type, '/damaged', '/sound');
    const { problems } = check(device, { repair: true });
    expect(problems).toContainEqual(expect.objectContaining({ kind: 'cross-link', repaired: false }));
    using volume = mount(device, { readOnly: true });
    expect(volume.readFile('/sound').equals(patternBytes(9000, 2))).toBe(true);
  });
});
