import { check } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { look } from '../power-loss/judge.ts';
import { TestCard } from '../power-loss/test-card.ts';
import { describeWith } from '../support/tools.ts';
import { FILES, populatedImage } from './fat-image.ts';

/** The byte of the boot sector to change, and how. */
const WRONG_SIZES = {
  'twice the cluster size': [13, (old) => 2 * old],
  'more reserved blocks': [14, (old) => old + 3],
  'one FAT': [16, () => 1],
  'four FATs': [16, () => 4],
  'a larger FAT': ['fatSize', (old) => old + 1],
  'a smaller FAT': ['fatSize', (old) => old - 2],
};

function patched(type, [offset, change]) {
  const { path, bytes } = populatedImage(type);
  const at = offset !== 'fatSize' ? offset : type === 'fat32' ? 36 : 22;
  const card = TestCard.holding(type, path, bytes);
  const device = card.blank();
  const boot = Buffer.from(bytes.subarray(0, 512));
  boot[at] = change(boot[at]);
  device.write(0, boot);
  return { card, device: device.with() };
}

describeWith(['dosfstools', 'mtools'], 'a repair that meets wrong sizes in the boot sector', () => {
  for (const type of ['fat12', 'fat16']) {
    it.each(Object.keys(WRONG_SIZES))(`writes nothing to ${type} with %s`, (name) => {
      const { device } = patched(type, WRONG_SIZES[name]);
      const { problems } = check(device, { repair: true });
      expect(problems).toContainEqual(expect.objectContaining({ kind: 'boot-sector', repaired: false }));
      expect(device.log).toEqual([]);
    });
  }

  it('writes nothing to FAT32 with a fixed root and no backup', () => {
    const { device } = patched('fat32', [17, () => 16]);
    const unbacked = device.with([{ block: 6, bytes: Buffer.alloc(512) }]);
    const { problems } = check(unbacked, { repair: true });
    expect(problems).toContainEqual(expect.objectContaining({ kind: 'boot-sector', repaired: false }));
    expect(unbacked.log).toEqual([]);
  });

  const ON_FAT32 = {
    ...WRONG_SIZES,
    'a root at cluster 1': [44, () => 1],
    'another size of sector': [12, () => 4],
    'another root': [44, () => 3],
    'a fixed root': [17, () => 16],
  };
  it.each(Object.keys(ON_FAT32))('restores FAT32 with %s from its backup', (name) => {
    const { card, device } = patched('fat32', ON_FAT32[name]);
    expect(check(device, { repair: true }).problems.every(({ repaired }) => repaired)).toBe(true);
    expect(card.fsck(device)).toBe('');
    const { found } = look(device);
    for (const [file, bytes] of Object.entries(FILES)) expect(found.get(file), file).toEqual(bytes);
  });
});
