// What other systems leave on a healthy card.
import { check, mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { Overlay } from '../power-loss/overlay.ts';
import { TYPES } from '../power-loss/test-card.ts';
import { describeWith } from '../support/tools.ts';
import { FatPatcher, populatedImage } from './fat-image.ts';
import { usedCard } from './used-card.ts';

const bootLabel = (text) => (fat) => fat.bytes.write(text.padEnd(11), fat.bits === 32 ? 71 : 43);

const SOUND = {
  'a label that Windows set': bootLabel('NO NAME'),
  'a label that Windows changed': (fat) => fat.slot('CARD').write('DISK'),
  'a label that Windows removed': (fat) => fat.slot('CARD').fill(0xe5, 0, 1),
  'blanks for a label in the boot sector': bootLabel(''),
  'zeros for a label in the boot sector': bootLabel('\0'.repeat(11)),
  'boot code that its backup lacks': (fat) => fat.bytes.fill(0x90, 120, 400),
  'a label in lower case': (fat) => fat.slot('CARD').write('boot'),
};

/** A label and a name whose second bytes are `[`, `\`, `]` or `|`. */
const DOUBLE_BYTE = {
  932: ['8366815b835e', 'データ', '955c837c', '表ポ'],
  936: ['815b815d', '乕乚', '815c817c', '乗亅'],
  950: ['a55ba55c', '加功', 'b35cb77c', '許會'],
};

for (const type of ['fat12', 'fat16', 'fat32']) {
  describeWith(['dosfstools', 'mtools'], `a sound ${type} volume`, () => {
    function patched(patch) {
      const { bytes } = populatedImage(type);
      patch(new FatPatcher(type, bytes));
      return new Overlay(bytes);
    }

    it.each(Object.keys(SOUND))('may have %s', (name) => {
      const device = patched(SOUND[name]);
      expect([check(device, { repair: true }).problems, device.log]).toEqual([[], []]);
    });

    it.each(Object.keys(DOUBLE_BYTE))(
      'keeps names in code page %s through a repair that is not told so',
      (page) => {
        const [labelBytes, label, nameBytes, name] = DOUBLE_BYTE[page];
        const rename = (fat) => {
          fat.slot('CARD').write(labelBytes, 'hex');
          fat.slot('DEEP.BIN').write(nameBytes, 'hex');
        };
        expect(check(patched(rename)).problems).toEqual([]);
        // The repair has to move the file, which lies where ".." belongs.
        const device = patched((fat) => {
          rename(fat);
          fat.cluster(fat.first('SUB')).copyWithin(32, 64, 96).fill(0, 64);
        });
        expect(check(device, { repair: true }).problems).toMatchObject([
          { kind: 'dot-entry', repaired: true },
        ]);
        using volume = mount(device, { codePage: Number(page) });
        expect([volume.label, volume.readdir('/DIR/SUB')]).toEqual([label, [`${name}.BIN`]]);
      },
    );
  });
}

describeWith(['dosfstools', 'exfatprogs'], 'a card that was closed', () => {
  it.each(TYPES)('is sound: %s', (type) => {
    expect(check(usedCard(type, 4).card).problems).toEqual([]);
  });
});
