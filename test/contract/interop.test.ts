// Each driver reads what the other, and mtools, wrote.
import { readFileSync } from 'node:fs';
import { MemoryDevice } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { codeOf } from '../espruino/boards.ts';
import { patternBytes } from '../support/images.ts';
import { describeWith, runTool } from '../support/tools.ts';
import { describeEachBoard, describeEachDriver, NODE } from './drivers.ts';
import { contentOf, expectSound, imageOf, TYPES, usedCard } from './volumes.ts';

const NAMES = [
  'Größe.txt',
  'данные за май.csv',
  '日本語のファイル名は十三文字より長い.txt',
  'Ωμέγα',
  'lower.txt',
  'UPPER.TXT',
  'lower.EXT',
  'thirteen char',
  'two.dots.tar.gz',
  'a+b=[c];d,e',
  'long'.padEnd(200, 'g'),
];

/** Leaves fragments, gaps in directories, and a directory of several clusters. Returns what the card holds. */
function fill(volume, top) {
  const content = new Map([[top, null]]);
  const append = (path, size) => {
    const more = patternBytes(size, content.size + size);
    volume.appendFile(path, more);
    content.set(path, Buffer.concat([content.get(path) ?? Buffer.alloc(0), more]));
  };
  volume.mkdir(top);
  for (const [index, name] of NAMES.entries()) append(`${top}/${name}`, index * 130);
  for (let round = 0; round < 4; round++) for (const name of NAMES.slice(0, 2)) append(`${top}/${name}`, 700);
  for (const name of [NAMES[2], NAMES[5]]) {
    volume.unlink(`${top}/${name}`);
    content.delete(`${top}/${name}`);
  }
  append(`${top}/in the gap.bin`, 3000);
  return content;
}

describeWith(['dosfstools', 'mtools'], 'other systems', () => {
  describeEachBoard('a card that both drivers use', (board) => {
    it.each(TYPES)('is read and changed by each in turn, on %s', (type) => {
      const store = usedCard(type);
      let expected = new Map();
      for (const [turn, driver] of [board, NODE, board, NODE].entries()) {
        const volume = driver.rig({ store }).connect();
        expect([volume.unclean, contentOf(volume)]).toEqual([false, expected]);
        for (const [path, bytes] of turn < 2 ? [] : expected) {
          if (!bytes || !path.startsWith(`/turn ${3 - turn}`)) continue;
          volume.appendFile(path, 'more');
          expected.set(path, Buffer.concat([bytes, Buffer.from('more')]));
        }
        if (turn < 2) expected = new Map([...expected, ...fill(volume, `/turn ${turn}`)]);
        volume.close();
        expectSound(type, store);
      }
      expect(contentOf(board.rig({ store }).connect())).toEqual(expected);
    });
  });

  describeEachDriver('mtools', (driver) => {
    it.each(TYPES)('reads what was written on %s', (type) => {
      const store = usedCard(type);
      const volume = driver.rig({ store }).connect();
      for (const name of NAMES) volume.writeFile(name, name.repeat(20));
      volume.close();
      expectSound(type, store);
      const image = imageOf(store);
      const listing = runTool('mdir', ['-b', '-i', image, '::']).toString();
      expect(listing).toBe(NAMES.map((name) => `::/${name}\n`).join(''));
      const all = runTool('mtype', ['-i', image, '::*']).toString();
      expect(all).toBe(NAMES.map((name) => name.repeat(20)).join(''));
    });

    it.each(TYPES)('has its names found on %s, in long or in short form', (type) => {
      const names = [...NAMES.filter((name) => !name.includes('[')), 'ÄRGER.TXT'];
      const image = imageOf(usedCard(type));
      for (const name of names) runTool('mcopy', ['-i', image, '-', `::${name}`], { input: name });
      const volume = driver.rig({ store: MemoryDevice.from(readFileSync(image)) }).connect();
      expect(volume.readdir('/')).toEqual(names);
      for (const name of names) expect(volume.readFile(name, 'utf8')).toBe(name);
      expect(volume.readFile('THIRTE~1', 'utf8')).toBe('thirteen char');
    });
  });

  describeEachDriver('names', (driver) => {
    it('are stored as a surrogate pair above U+FFFF', () => {
      const store = usedCard('fat12');
      const volume = driver.rig({ store }).connect();
      volume.writeFile('a😀', '');
      volume.close();
      expect(readFileSync(imageOf(store)).includes(Buffer.from('a😀\0', 'utf16le'))).toBe(true);
    });

    it('match in either case, in Latin, Greek and Cyrillic', () => {
      const volume = driver.rig().connect();
      volume.writeFile('éþāłźžωяё', 'x');
      expect(volume.readFile('ÉÞĀŁŹŽΩЯЁ', 'utf8')).toBe('x');
      expect(codeOf(() => volume.stat('ÉÞĂŁŹŽΩЯЁ'))).toBe('ENOENT');
    });
  });
});
