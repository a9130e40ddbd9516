// A closed volume is not scanned at mount, so its allocator has to notice a destroyed block for itself.
import { mount } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { tornBlock } from '../../sim/store/torn.ts';
import { TYPES } from '../power-loss/test-card.ts';
import { fileDevice, MIB, mkfsImage, patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';

/** A card whose files fill two and a half blocks of its FAT or bitmap, and the first of those blocks. */
function filledCard(type) {
  const args = type === 'exfat' ? ['-c', '512', '-b', '16K'] : ['-s', '1'];
  const path = mkfsImage(type, { args });
  const head = Buffer.alloc(MIB);
  const image = fileDevice(path);
  image.read(0, head);
  const card = new MemoryDevice(image.blockCount);
  card.write(0, head);
  const bytesPerBlock = (512 * 4096) / { fat12: 12, fat16: 16, fat32: 32, exfat: 1 }[type];
  const content = patternBytes(Math.floor(bytesPerBlock / 4));
  using volume = mount(card);
  const names = Array.from({ length: 10 }, (_, index) => `F${index}`);
  // The root grows first, so that none of it is in the blocks that are torn.
  for (const name of [...names, 'NEW']) volume.writeFile(name, '');
  for (const name of names) volume.writeFile(name, content);
  return { card, content, first: type === 'exfat' ? head.readUInt32LE(88) : head.readUInt16LE(14) };
}

describeWith(['dosfstools', 'exfatprogs'], 'a closed volume with a torn block of its FAT or bitmap', () => {
  it.each(TYPES)('gives no new file the clusters of another: %s', (type) => {
    const { card, content, first } = filledCard(type);
    // FAT32's hint would lead the search past the damage.
    if (type === 'fat32') card.write(1, Buffer.alloc(512));
    const fresh = Buffer.alloc(content.length, 1);
    for (const block of [first + 1, first + 2]) {
      for (const tear of ['zeros', 'ones', 'noise']) {
        const torn = card.clone();
        torn.write(block, tornBlock(tear, Buffer.alloc(512), Buffer.alloc(512, block)));
        {
          using volume = mount(torn);
          volume.writeFile('/NEW', fresh);
        }
        using volume = mount(torn, { readOnly: true });
        const wrong = volume
          .readdir('/')
          .filter((name) => !volume.readFile(name).equals(name === 'NEW' ? fresh : content));
        expect({ block, tear, wrong }).toEqual({ block, tear, wrong: [] });
      }
    }
  });
});
