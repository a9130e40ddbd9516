import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { FaultyDevice, ImageStore, MemoryDevice, SimCard } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { patternBytes } from '../../test/support/images.ts';
import { scratchDirectory } from '../../test/support/tools.ts';

const blocks = (...bytes) => Buffer.concat(bytes.map((byte) => Buffer.alloc(512, byte)));

function contentOf(device) {
  const bytes = Buffer.alloc(device.blockCount * 512, 0xee);
  device.read(0, bytes);
  return bytes;
}

describe('MemoryDevice', () => {
  it('behaves as plain arrays do through writes, erases and clones', () => {
    const step = fc.tuple(
      fc.constantFrom('data', 'zeros', 'erase', 'clone'),
      fc.nat(),
      fc.nat(40),
      fc.nat(30),
    );
    const property = fc.property(fc.array(step, { maxLength: 25, size: 'max' }), (steps) => {
      const pairs = [[new MemoryDevice(70), Buffer.alloc(70 * 512)]];
      for (const [action, pick, block, count] of steps) {
        const [device, model] = pairs[pick % pairs.length];
        const data = action === 'data' ? patternBytes(count * 512, pick) : Buffer.alloc(count * 512);
        if (action === 'clone') pairs.push([device.clone(), Buffer.from(model)]);
        else if (action === 'erase') device.erase(block, count);
        else device.write(block, data);
        if (action !== 'clone') model.set(data, block * 512);
      }
      return pairs.every(([device, model]) => contentOf(device).equals(model));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it('spends no memory on zeros', () => {
    const device = new MemoryDevice(2 ** 32);
    device.write(0, new Uint8Array(2 ** 20));
    expect(device.allocatedBytes).toBe(0);
    device.write(2 ** 32 - 1, blocks(1));
    device.write(7, blocks(1));
    expect(device.allocatedBytes).toBe(16_384);
    device.write(7, blocks(0));
    device.erase(100, 2 ** 32 - 100);
    expect(device.allocatedBytes).toBe(0);
  });

  it('goes from bytes to an image file', () => {
    const [image, path] = [
      Buffer.concat([Buffer.alloc(16_384), blocks(1, 0, 2)]),
      join(scratchDirectory(), 'a'),
    ];
    MemoryDevice.from(image).save(path);
    expect(readFileSync(path).equals(image)).toBe(true);
  });

  it('refuses part of a block, and blocks that it lacks', () => {
    const device = new MemoryDevice(4);
    expect(() => device.write(0, new Uint8Array(100))).toThrow(/EINVAL.*whole blocks/);
    expect(() => device.write(3, blocks(1, 1))).toThrow(/EINVAL.*within 4 blocks/);
    expect(() => device.read(-1, blocks(1))).toThrow(/EINVAL/);
    expect(device.allocatedBytes).toBe(0);
  });
});

describe('ImageStore', () => {
  function opened(options) {
    const path = join(scratchDirectory(), 'card.img');
    writeFileSync(path, blocks(1, 2, 3));
    return [ImageStore.open(path, options), path];
  }

  it.each([
    [undefined, blocks(1, 2, 3)],
    ['read-write', blocks(1, 0, 9)],
  ])('in mode %s reads back what is written', (mode, file) => {
    const [store, path] = opened({ mode });
    store.write(1, blocks(0, 9));
    expect(contentOf(store).equals(blocks(1, 0, 9))).toBe(true);
    store.close();
    expect(readFileSync(path).equals(file)).toBe(true);
    expect(() => store.write(0, blocks(1))).toThrow(/EBADF/);
  });

  it('when read-only, makes a write-protected card', () => {
    const [store] = opened({ mode: 'read-only' });
    expect(() => store.write(0, blocks(0))).toThrow(/EROFS/);
    expect(new SimCard({ store }).writeProtected).toBe(true);
    store.close();
  });
});

describe.each(['blocking', 'async'])('FaultyDevice over a %s device', (kind) => {
  function wrapped(faults) {
    const memory = new MemoryDevice(4);
    const later = (name) => async (block, bytes) => memory[name](block, await bytes);
    const device = kind === 'async' ? { blockCount: 4, read: later('read'), write: later('write') } : memory;
    return [new FaultyDevice(device, faults), memory];
  }
  const outcome = (call) =>
    (async () => call())().then(
      () => 'ok',
      ({ code }) => code,
    );

  it('cuts the power inside a write, for good', async () => {
    const [device, memory] = wrapped({ cutPowerAfterBlocks: 2 });
    await device.write(0, blocks(1));
    expect(await outcome(() => device.write(1, blocks(2, 3, 4)))).toBe('EIO');
    expect(contentOf(memory).equals(blocks(1, 2, 0, 0))).toBe(true);
    expect([device.powered, device.stats.blocksWritten]).toEqual([false, 2]);
    expect([await outcome(() => device.read(0, blocks(0))), await outcome(() => device.sync())]).toEqual([
      'EIO',
      'EIO',
    ]);
  });

  it('tears the block in flight, and no other', async () => {
    const left = async (tear) => {
      const [device, memory] = wrapped({ cutPowerAfterBlocks: 1, tear });
      memory.write(0, blocks(1, 2, 3, 4));
      expect(await outcome(() => device.write(0, blocks(5, 6, 7)))).toBe('EIO');
      const content = contentOf(memory);
      expect(Buffer.concat([content.subarray(0, 512), content.subarray(1024)])).toEqual(blocks(5, 3, 4));
      return content.subarray(512, 1024);
    };
    expect(await left('zeros')).toEqual(blocks(0));
    expect(await left('ones')).toEqual(blocks(0xff));
    expect(await left('half')).toEqual(blocks(6).fill(2, 256));
    expect(new Set(await left('noise')).size).toBeGreaterThan(200);
    expect(await left('noise')).toEqual(await left('noise'));
  });

  it('fails each read that takes in an unreadable block', async () => {
    const [device] = wrapped({ unreadableBlocks: [2] });
    const read = (block, into) => outcome(() => device.read(block, into));
    expect(await read(0, blocks(0, 0))).toBe('ok');
    expect([await read(1, blocks(0, 0)), await read(2, blocks(0))]).toEqual(['EIO', 'EIO']);
    expect(await read(3, blocks(0))).toBe('ok');
  });

  it.each(['read', 'write', 'sync'])('fails the nth %s from now, once', async (method) => {
    const [device] = wrapped();
    const call = () => outcome(() => device[method](0, blocks(1)));
    await call();
    device.setFaults({ [`fail${method[0].toUpperCase()}${method.slice(1)}`]: 2 });
    expect([await call(), await call(), await call(), device.stats.failures]).toEqual(['ok', 'EIO', 'ok', 1]);
  });
});
