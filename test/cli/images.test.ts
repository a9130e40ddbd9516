// Images that are not what they should be: cut short, or not raw.
import { readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { mount, SdCard } from 'sdcard-fs/blocking';
import { openImageSync } from 'sdcard-fs/image';
import { ImageStore, MemoryDevice, SimBus, SimCard } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { MIB, patternBytes } from '../support/images.ts';
import { describeWith, runTool } from '../support/tools.ts';
import { command, rig } from './rig.ts';

describe.each([
  ['fat16', 'none'],
  ['fat16', 'mbr'],
  ['exfat', 'none'],
])('an image of %s with table %s that ends within the last block of a file', (type, table) => {
  const LOG = patternBytes(2 ** 16);

  function cutShort(target) {
    const made = rig({ first: 'whole', log: LOG }, { type, table, target, size: 16 * MIB });
    truncateSync(made.image, readFileSync(made.image).indexOf(LOG.subarray(0, 64)) + LOG.length - 100);
    return made;
  }

  it.each(['--image', '--sim'])('is blamed by %s, and gives the files that it has', async (target) => {
    const { sd, local, digest } = cutShort(target);
    const before = digest();
    expect(await sd('get', '-r', '/', local('out'))).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/image.*(ends|short).*'\/log'/),
    });
    expect(readFileSync(local('out', 'first'), 'utf8')).toBe('whole');
    expect((await sd('mkdir', '/new')).stderr).toMatch(/EROFS.*shorter/);
    expect((await sd('check', '--repair')).status).toBe(3);
    expect(digest()).toBe(before);
  });

  it.each([
    ['from its file', (image) => ImageStore.open(image)],
    ['in memory', (image) => MemoryDevice.from(readFileSync(image).subarray(0, statSync(image).size & -512))],
  ])('is not read as zeros by a simulated card, %s', (_, open) => {
    const store = open(cutShort().image);
    const volume = mount(SdCard.open(new SimBus().port(new SimCard({ store }))));
    expect(() => volume.readFile('/log')).toThrow(/^EUCLEAN/);
    volume.close();
    store.close?.();
  });
});

describe('an image that is not raw', () => {
  async function expectNamed(path, name) {
    const before = readFileSync(path);
    for (const args of [
      ['ls', '--image'],
      ['format', '--yes', '--sim'],
    ]) {
      const { status, stderr } = await command([...args, path]);
      expect([status, stderr]).toEqual([1, expect.stringMatching(`EMEDIUMTYPE.* ${name}.*raw image`)]);
    }
    expect(readFileSync(path).equals(before)).toBe(true);
  }

  describeWith(['qemu-utils'], 'from qemu-img', () => {
    function converted(...args) {
      const { image, local } = rig({ a: 'A' }, { size: MIB });
      runTool('qemu-img', ['convert', '-f', 'raw', '-O', ...args, image, local('disk')]);
      return local('disk');
    }

    it.each([
      ['VHDX', ['vhdx', '-o', 'block_size=1M']],
      ['VMDK', ['vmdk']],
      ['VMDK', ['vmdk', '-o', 'subformat=monolithicFlat']],
      ['dynamic VHD', ['vpc']],
      ['VDI', ['vdi']],
      ['QCOW', ['qcow2']],
      ['QED', ['qed']],
    ])('is named as %s: %j', (name, args) => expectNamed(converted(...args), name));

    it('opens if it is a fixed VHD', async () => {
      expect(
        (await command(['cat', '/a', '--image', converted('vpc', '-o', 'subformat=fixed')])).stdout,
      ).toBe('A');
    });
  });

  describeWith(['bzip2', 'xz-utils'], 'from an archiver', () => {
    it.each([
      ['bzip2', ['-c']],
      ['xz', ['-0c']],
      ['tar', ['-cf', '-']],
    ])('is named as %s', async (tool, args) => {
      const { home, local } = rig({}, { size: MIB });
      writeFileSync(local('packed'), runTool(tool, [...args, 'card.img'], { cwd: home }));
      await expectNamed(local('packed'), tool);
    });
  });
});

it.each([255, 40_000])('put does not believe a stale count of %i free clusters', async (count) => {
  const { sd, local, image } = rig({}, { type: 'fat32', size: 40 * MIB, clusterSize: 512 });
  const bytes = readFileSync(image);
  bytes.writeUInt32LE(count, bytes.indexOf('rrAa') + 4);
  writeFileSync(image, bytes);
  writeFileSync(local('big'), Buffer.alloc(count * 512 + MIB));
  expect(await sd('put', local('big'), '/')).toMatchObject({ status: 0, stderr: '' });
});

it('stops waiting for another writer at Ctrl-C', async () => {
  const { image, sdWith } = rig();
  const writer = openImageSync(image);
  const { status } = await sdWith({ signal: AbortSignal.timeout(100) }, 'mkdir', '/dir');
  writer.close();
  expect(status).toBe(130);
});
