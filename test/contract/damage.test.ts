// Volumes that are damaged, full, or sound but unusual.
import { expect, it } from 'vitest';
import { codeOf } from '../espruino/boards.ts';
import { patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';
import { describeEachDriver, NODE } from './drivers.ts';
import { RawVolume } from './raw.ts';
import { contentOf, expectSound, prepared, TYPES, usedCard } from './volumes.ts';

const DATA = patternBytes(2500);

/** A FAT16 or FAT32 volume with the files A.BIN and B.BIN, and a directory D whose one cluster is full. */
function specimen(type) {
  const store = prepared(usedCard(type), (volume) => {
    for (const name of ['A.BIN', 'B.BIN']) volume.writeFile(name, DATA);
    volume.mkdir('D');
    for (let index = 0; index < 14; index++) volume.writeFile(`D/F${index}`, '');
  });
  return new RawVolume(store);
}

describeWith(['dosfstools'], 'a volume', () => {
  describeEachDriver('that is damaged', (driver) => {
    const connect = ({ store }) => driver.rig({ store }).connect();

    it.each([
      ['is free', () => 0],
      ['is 1', () => 1],
      ['is past the end', (raw) => raw.clusters + 2],
      ['is marked bad', () => 0xfff7],
      ['ends the file early', () => 0xffff],
    ])('gives EUCLEAN for a file with a link that %s, and harms no other', (_, link) => {
      const raw = specimen('fat16');
      raw.setLink(raw.firstCluster('A       BIN') + 1, link(raw));
      const volume = connect(raw);
      expect(codeOf(() => volume.readFile('A.BIN'))).toBe('EUCLEAN');
      expect(codeOf(() => volume.appendFile('A.BIN', DATA))).toBe('EUCLEAN');
      codeOf(() => volume.unlink('A.BIN'));
      volume.writeFile('C.BIN', DATA);
      volume.close();
      const again = connect(raw);
      for (const name of ['B.BIN', 'C.BIN']) expect(again.readFile(name)).toEqual(DATA);
    });

    it.each([0, 1, 0xfff0])('gives EUCLEAN for a file whose first cluster is %i', (cluster) => {
      const raw = specimen('fat16');
      raw.changeEntry('A       BIN', (slot) => slot.writeUInt16LE(cluster, 26));
      const volume = connect(raw);
      expect(codeOf(() => volume.readFile('A.BIN'))).toBe('EUCLEAN');
      expect(codeOf(() => volume.open('A.BIN', 'r+').write('x'))).toBe('EUCLEAN');
    });

    it('does not take a directory whose first cluster is 0 for the root', () => {
      const raw = specimen('fat16');
      raw.changeEntry('D          ', (slot) => slot.writeUInt16LE(0, 26));
      expect(codeOf(() => connect(raw).unlink('D/A.BIN'))).toBe('EUCLEAN');
    });

    it('ends the search of a directory that loops', () => {
      const raw = specimen('fat16');
      const cluster = raw.firstCluster('D          ');
      raw.setLink(cluster, cluster);
      expect(codeOf(() => connect(raw).stat('D/missing'))).toBe('EUCLEAN');
    });

    it('ends the deletion of a file that loops, and frees nothing else', () => {
      const raw = specimen('fat16');
      const cluster = raw.firstCluster('A       BIN');
      raw.setLink(cluster + 2, cluster);
      const volume = connect(raw);
      codeOf(() => volume.unlink('A.BIN'));
      volume.close();
      expect(connect(raw).readFile('B.BIN')).toEqual(DATA);
    });

    it.each([
      ['no blocks in a cluster', 13, [0]],
      ['three blocks in a cluster', 13, [3]],
      ['no reserved blocks', 14, [0, 0]],
      ['no FAT', 16, [0]],
      ['a sector of 100 bytes', 11, [100, 0]],
    ])('is not mounted with %s', (_, at, bytes) => {
      const raw = specimen('fat16');
      raw.change(0, (boot) => boot.set(bytes, at));
      expect(['EMEDIUMTYPE', 'EUCLEAN']).toContain(codeOf(() => connect(raw)));
    });

    it('shows the short name where the long one belongs to another entry', () => {
      const raw = new RawVolume(
        prepared(usedCard('fat16'), (volume) => volume.writeFile('a long name', 'x')),
      );
      raw.changeEntry('ALONGN~1   ', (slot) => slot.write('RENAMED '));
      const volume = connect(raw);
      expect(volume.readdir('/')).toEqual(['RENAMED']);
      expect(codeOf(() => volume.stat('a long name'))).toBe('ENOENT');
    });
  });

  describeEachDriver('that is unusual', (driver) => {
    const connect = ({ store }) => driver.rig({ store }).connect();

    it('keeps and ignores the top four bits of a FAT32 link', () => {
      const raw = specimen('fat32');
      const last = raw.firstCluster('D          ') + 40;
      for (let cluster = 2; cluster < last; cluster++) raw.setLink(cluster, raw.link(cluster) + 0xa000_0000);
      const volume = connect(raw);
      volume.appendFile('A.BIN', DATA);
      volume.unlink('B.BIN');
      volume.close();
      expect(connect(raw).readFile('A.BIN')).toEqual(Buffer.concat([DATA, DATA]));
      for (let cluster = 2; cluster < last; cluster++) expect(raw.link(cluster) >>> 28).toBe(0xa);
    });

    it('uses only the active FAT when they are not mirrored', () => {
      const raw = specimen('fat32');
      raw.change(0, (boot) => boot.writeUInt16LE(0x81, 40));
      raw.change(raw.fatStart, (block) => block.fill(0, 8));
      const volume = connect(raw);
      volume.appendFile('A.BIN', DATA);
      volume.close();
      const again = NODE.rig({ store: raw.store }).connect();
      expect([again.readFile('A.BIN').length, again.readFile('B.BIN')]).toEqual([2 * DATA.length, DATA]);
    });

    it('ignores what FAT16 has in the high half of a cluster number', () => {
      const raw = specimen('fat16');
      raw.changeEntry('A       BIN', (slot) => slot.writeUInt16LE(0x1234, 20));
      expect(connect(raw).readFile('A.BIN')).toEqual(DATA);
    });

    // The specification has every slot after the end start with 0, and a board relies on that.
    it.runIf(driver === NODE)('does not bring back what lies after the end of a directory', () => {
      const raw = specimen('fat16');
      raw.change(raw.rootStart, (block) => block.fill('STALE   BIN '.padEnd(32, '\0'), 4 * 32));
      const volume = connect(raw);
      expect(codeOf(() => volume.stat('STALE.BIN'))).toBe('ENOENT');
      for (const name of ['NEW', 'a new, long name']) volume.writeFile(name, 'x');
      volume.close();
      expect(connect(raw).readdir('/')).toEqual(['A.BIN', 'B.BIN', 'D', 'NEW', 'a new, long name']);
    });

    it('takes neither a label nor the content of a slot for a name', () => {
      const raw = specimen('fat16');
      raw.changeEntry('A       BIN', (slot) => slot.fill(0, 11).writeUInt8(8, 11));
      raw.changeEntry('B       BIN', (slot) => slot.write('C       BIN', 12));
      const volume = connect(raw);
      expect(volume.readdir('/').map((name) => name.toUpperCase())).toEqual(['B.BIN', 'D']);
      for (const name of ['A.BIN', 'C.BIN']) expect(codeOf(() => volume.stat(name))).toBe('ENOENT');
    });

    it('finds a short name that it would not have made', () => {
      const raw = specimen('fat16');
      raw.changeEntry('A       BIN', (slot) => slot.write('EA DATA  SF'));
      const volume = connect(raw);
      expect(volume.readFile(volume.readdir('/')[0])).toEqual(DATA);
    });

    it('does not change a file that is marked read-only', () => {
      const raw = specimen('fat16');
      raw.changeEntry('A       BIN', (slot) => slot.writeUInt8(0x21, 11));
      const volume = connect(raw);
      expect(codeOf(() => volume.appendFile('A.BIN', 'x'))).toBe('EACCES');
      expect(codeOf(() => volume.writeFile('A.BIN', 'x'))).toBe('EACCES');
      expect(volume.readFile('A.BIN')).toEqual(DATA);
    });

    it.each([0, 1, 3, 60_000, 0x0fff_fff0])('finds free space whatever the hint: %i', (hint) => {
      const raw = specimen('fat32');
      raw.change(1, (fsInfo) => fsInfo.writeUInt32LE(hint, 492));
      const volume = connect(raw);
      volume.writeFile('C.BIN', DATA);
      volume.close();
      expectSound('fat32', raw.store);
      expect(connect(raw).readFile('A.BIN')).toEqual(DATA);
    });
  });

  describeEachDriver('that is full', (driver) => {
    it.each(TYPES)('refuses what has no room, loses nothing, and finds the last clusters, on %s', (type) => {
      const store = prepared(usedCard(type), (volume) => {
        const { bsize } = volume.statfs();
        volume.writeFile('old', DATA);
        volume.writeFile('gap', Buffer.alloc(2 * bsize));
        volume.writeFile('ballast', Buffer.alloc((volume.statfs().bfree - 1) * bsize));
        volume.unlink('gap');
      });
      const volume = driver.rig({ store }).connect();
      const { bsize } = volume.statfs();
      const tooMuch = patternBytes(4 * bsize);
      expect(codeOf(() => volume.writeFile('old', tooMuch))).toBe('ENOSPC');
      expect(codeOf(() => volume.writeFile('new', tooMuch))).toBe('ENOSPC');
      expect(codeOf(() => volume.appendFile('old', tooMuch))).toBe('ENOSPC');
      expect([volume.readFile('old'), volume.statfs().bfree]).toEqual([DATA, 3]);
      volume.writeFile('new', patternBytes(3 * bsize));
      expect(codeOf(() => volume.mkdir('d'))).toBe('ENOSPC');
      expect(volume.readdir('/').sort()).toEqual(['ballast', 'new', 'old']);
      volume.close();
      expectSound(type, store);
    });

    it.each(TYPES)('finds a lone free cluster wherever it is, on %s', (type) => {
      const full = prepared(usedCard(type), (volume) => {
        const { bsize } = volume.statfs();
        volume.writeFile('NEW', '');
        for (let index = 0; index < 7; index++) {
          volume.writeFile(`GAP${index}`, 'x');
          volume.writeFile(
            `USED${index}`,
            Buffer.alloc(Math.floor(volume.statfs().bfree / (7 - index)) * bsize),
          );
        }
      });
      for (const index of type === 'fat32' ? [3] : [0, 1, 2, 3, 4, 5, 6]) {
        const store = prepared(full.clone(), (volume) => volume.unlink(`GAP${index}`));
        const volume = driver.rig({ store }).connect();
        volume.appendFile('NEW', 'x');
        expect(volume.statfs().bfree).toBe(0);
      }
    });

    it('refuses a name that its fixed root has no room for', () => {
      const store = prepared(usedCard('fat16'), (volume) => {
        for (let index = 0; index < 510; index++) volume.writeFile(`F${index}`, '');
      });
      const volume = driver.rig({ store }).connect();
      expect(codeOf(() => volume.writeFile('a name in three slots', DATA))).toBe('ENOSPC');
      expect(codeOf(() => volume.mkdir('a name in three slots'))).toBe('ENOSPC');
      expect(codeOf(() => volume.rename('F0', 'a name in four slots, no fewer'))).toBe('ENOSPC');
      volume.writeFile('Two slots', DATA);
      volume.close();
      expectSound('fat16', store);
      expect(contentOf(NODE.rig({ store }).connect()).size).toBe(511);
    });
  });
});
