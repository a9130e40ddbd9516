import { check, format, mount } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { tornBlock } from '../../sim/store/torn.ts';

function firstBlock(device) {
  const bytes = Buffer.alloc(512);
  device.read(0, bytes);
  return bytes;
}

describe.each([
  ['fat12', 2 ** 15],
  ['fat16', 2 ** 20],
  ['fat32', 2 ** 23],
  ['exfat', 2 ** 27],
])('a torn partition table in front of %s', (type, blocks) => {
  const sound = new MemoryDevice(blocks);
  format(sound, { type });
  {
    using volume = mount(sound);
    volume.writeFile('/kept', 'kept');
  }

  it.each(['zeros', 'ones', 'noise'])('is made anew from the boot sector: %s', (tear) => {
    const device = sound.clone();
    device.write(0, tornBlock(tear, undefined, Uint8Array.of(1)));
    expect(check(device).problems).toMatchObject([{ kind: 'partition-table', repaired: false }]);
    expect(check(device, { repair: true }).problems).toMatchObject([
      { kind: 'partition-table', repaired: true },
    ]);
    expect(firstBlock(device).subarray(446)).toEqual(firstBlock(sound).subarray(446));
    using volume = mount(device);
    expect(volume.readFile('/kept', 'utf8')).toBe('kept');
  });

  it('is not what a table is whose partition was deleted', () => {
    const device = sound.clone();
    device.write(0, firstBlock(device).fill(0, 446, 510));
    expect(() => check(device, { repair: true })).toThrow(/EMEDIUMTYPE/);
  });
});
