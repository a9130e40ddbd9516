import { check, mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { TestCard } from '../power-loss/test-card.ts';
import { patternBytes } from '../support/images.ts';
import { describeWith, scratchDirectory } from '../support/tools.ts';

const CONTENT = patternBytes(1500);

/** Makes the device's write number `count` from now fail. Returns a function that disarms it and says if it did. */
function failWrite(device, count) {
  const { write } = device;
  let seen = 0;
  device.write = (block, data) => {
    if (++seen === count) throw Object.assign(new Error('the write failed'), { code: 'EIO' });
    write.call(device, block, data);
  };
  return () => {
    device.write = write;
    return seen >= count;
  };
}

/** A card on which a cut has left one file under both /old and /in/new. */
function halfMoved(type) {
  const device = TestCard.formatted(type, scratchDirectory()).blank();
  const volume = mount(device);
  volume.writeFile('/old', CONTENT);
  volume.mkdir('/in');
  const start = device.with();
  const from = device.log.length;
  volume.rename('/old', '/in/new');
  volume.close();
  for (let count = from; count < device.log.length; count++) {
    const cut = start.with(device.log.slice(from, count));
    const view = mount(cut, { readOnly: true });
    const names = view.readdir('/', { recursive: true });
    view.close();
    if (names.length === 3) return cut;
  }
  throw new Error('no cut left both names');
}

describeWith(['dosfstools', 'exfatprogs'], 'going on after a fault', () => {
  it('keeps buffered data that a large overwrite failed to replace', () => {
    const device = TestCard.formatted('fat16', scratchDirectory()).blank();
    const volume = mount(device);
    const file = volume.open('/a', 'w');
    const data = patternBytes(70_000);
    for (let at = 0; at < data.length; at += 10_000) file.write(data, at, 10_000);
    const disarm = failWrite(device, 1);
    expect(() => file.write(Buffer.alloc(data.length), 0, data.length, 0)).toThrow(/write failed/);
    disarm();
    file.close();
    expect(volume.readFile('/a').equals(data)).toBe(true);
    volume.close();
  });

  it.each(['fat12', 'exfat'])('keeps the name that a half-moved file was then given, on %s', (type) => {
    const device = halfMoved(type);
    const volume = mount(device);
    volume.rename('/old', '/third');
    volume.close();
    check(device, { repair: true });
    const after = mount(device);
    expect(after.readFile('/third').equals(CONTENT)).toBe(true);
    after.close();
  });

  it.each(['fat12', 'exfat'])(
    'parts the names of an open half-moved file though a write fails, on %s',
    (type) => {
      const start = halfMoved(type);
      for (let count = 1, failed = true; failed; count++) {
        const device = start.with();
        const volume = mount(device);
        const reader = volume.open('/in/new', 'r');
        const disarm = failWrite(device, count);
        try {
          volume.open('/in/new', 'r+').close();
        } catch (error) {
          expect(error.code).toBe('EIO');
        }
        failed = disarm();
        const writer = volume.open('/in/new', 'r+');
        writer.write('changed');
        writer.close();
        expect(reader.readFile().toString('latin1', 0, 7)).toBe('changed');
        expect(volume.readFile('/old').equals(CONTENT), `write ${count}`).toBe(true);
        volume.close();
      }
    },
  );
});
