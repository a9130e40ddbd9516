import { check, mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { at } from '../power-loss/judge.ts';
import { TYPES } from '../power-loss/test-card.ts';
import { fileDevice, patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';
import { cardWith, labelled } from './support/pc.ts';
import { blockOf, codeOf, failingAt, SEEDS, usedVolume, wholeFiles, withBlock } from './support/worn.ts';

const TOOLS = ['dosfstools', 'exfatprogs'];
const CASES = TYPES.flatMap((type) => SEEDS.map((seed) => [type, seed]));
/** A block holds at most this many of the card's names, counting those that only begin or end in it. */
const NAMES_IN_A_BLOCK = 8;

/** The names that `opendir` gives, and the code that it ends with. */
function listed(volume, path) {
  const names = [];
  const code = codeOf(() => {
    for (const { name } of volume.opendir(path)) names.push(name);
  });
  return { names, code };
}

function isTableBlock({ geometry }, block) {
  return block >= geometry.fats[0] / 512 && block < Math.min(geometry.root, geometry.data) / 512;
}

/** Only FAT32 and exFAT have a second boot sector. */
const isOnlyBootSector = (type, block) => block === 0 && (type === 'fat12' || type === 'fat16');

/** What a lost block may cost: the names in it, and on exFAT, which has one FAT, the chains in it. */
function expectOnlyItsOwnLost(used, volume, block) {
  const whole = wholeFiles(volume, used.files);
  const lost = [...used.files.keys()].filter((path) => !whole.includes(path));
  if (used.card.type === 'exfat' && isTableBlock(used, block)) {
    // The root's chain is in the first block.
    expect(whole.length).toBeGreaterThan(block === used.geometry.fats[0] / 512 ? 0 : 10);
  } else if (used.directories.has(block)) {
    // A long name may begin in the block before its entry.
    expect(lost.filter((path) => !used.listing.get(path).includes(block)).length).toBeLessThanOrEqual(1);
  } else {
    expect(lost).toEqual([]);
  }
  return lost;
}

describeWith(TOOLS, 'one unreadable block', () => {
  it.each(CASES)('costs only what is in it, and a listing says so: %s, seed %i', (type, seed) => {
    const used = usedVolume(type, seed);
    for (const block of used.metadata) {
      at(`block ${block}`, () => {
        const device = failingAt(used.device.with(), 'read', [block]);
        if (isOnlyBootSector(type, block)) return expect(codeOf(() => mount(device))).toBe('EIO');
        using volume = mount(device);
        const lost = expectOnlyItsOwnLost(used, volume, block);
        for (const path of lost) expect(codeOf(() => volume.readFile(path))).toBe('EIO');
        const { names, code } = listed(volume, '/logs');
        if (!code) expect(names).toHaveLength(25);
        else if (names.length > 0 && used.directories.has(block))
          expect(names.length).toBeGreaterThan(25 - NAMES_IN_A_BLOCK);
        expect(codeOf(() => volume.readdir('/logs'))).toBe(code);
      });
    }
  });

  it.each(CASES)('lets no write harm another file, after a power cut too: %s, seed %i', (type, seed) => {
    const used = usedVolume(type, seed);
    const writer = mount(used.device);
    writer.writeFile('/logs/old/last', '');
    const unclean = used.device.with();
    writer.close();
    const refused = [];
    for (const block of used.metadata.filter((each) => !isOnlyBootSector(type, each))) {
      at(`block ${block}`, () => {
        const device = unclean.with();
        const volume = mount(failingAt(device, 'read', [block]));
        const files = new Map(used.files);
        const code = codeOf(() => volume.writeFile('/logs/old/new', patternBytes(5000)));
        if (code) refused.push(block);
        else files.set('/logs/old/new', patternBytes(5000));
        volume.close();
        using after = mount(device, { readOnly: true });
        expect(wholeFiles(after, files)).toEqual([...files.keys()]);
      });
    }
    // The boot sector, the blocks of the path and, on exFAT, the FAT block with their chains.
    expect(refused.length).toBeLessThanOrEqual(6);
  });
});

describeWith([...TOOLS, 'fdisk'], 'an unreadable partition table', () => {
  it('leaves a volume at the usual place readable', () => {
    using volume = mount(failingAt(fileDevice(cardWith(labelled('fat16', 'FOUND'), '6')), 'read', [0]));
    expect([volume.label, volume.readOnly]).toEqual(['FOUND', true]);
  });
});

describeWith(TOOLS, 'one torn block', () => {
  const TEARS = {
    zeros: () => Buffer.alloc(512),
    ones: () => Buffer.alloc(512, 0xff),
    noise: (seed) => patternBytes(512, seed),
  };

  it.each(CASES)('costs only what is in it, with no repair: %s, seed %i', (type, seed) => {
    const used = usedVolume(type, seed);
    for (const [tear, make] of Object.entries(TEARS)) {
      const blocks = used.metadata.filter((block) => !isOnlyBootSector(type, block));
      for (const block of blocks) {
        at(`${tear} in block ${block}`, () => {
          using volume = mount(withBlock(used.device, block, make(seed + block)), { readOnly: true });
          expectOnlyItsOwnLost(used, volume, block);
        });
      }
    }
  });

  it.each(TYPES)('in the middle of a directory is reported, and new files spare the rest: %s', (type) => {
    const used = usedVolume(type, 1);
    const block = used.listing.get([...used.files.keys()].find((path) => path.includes('day 10 '))).at(-1);
    for (const tear of ['zeros', 'ones']) {
      const device = withBlock(used.device, block, TEARS[tear]());
      const volume = mount(device);
      const { names, code } = listed(volume, '/logs');
      expect([code, names.length > 25 - NAMES_IN_A_BLOCK]).toEqual(['EUCLEAN', true]);
      const before = wholeFiles(volume, used.files);
      for (let index = 0; index < 20; index++) volume.writeFile(`/logs/N${index}`, 'new');
      volume.close();
      using after = mount(device);
      expect(wholeFiles(after, used.files)).toEqual(before);
    }
  });
});

describeWith(TOOLS, 'one unwritable block', () => {
  /** A logger's day, as steps that each say what they did if they succeed. */
  function* steps(volume, files) {
    const write = (path, size) => () => {
      try {
        volume.writeFile(path, patternBytes(size, size));
      } catch (error) {
        // The new content may be stored, and only the old one's clusters not freed.
        if (error.mayHaveApplied && files.has(path) && volume.stat(path).size === size)
          files.set(path, patternBytes(size, size));
        throw error;
      }
      files.set(path, patternBytes(size, size));
    };
    const append = (path, size) => () => {
      volume.appendFile(path, patternBytes(size, size));
      files.set(path, Buffer.concat([files.get(path), patternBytes(size, size)]));
    };
    yield write('/logs/old/first', 1500);
    for (const size of [300, 900, 400]) yield append('/logs/old/right', size);
    yield append('/note number 1.txt', 100);
    yield write('/note number 23.txt', 1100);
    yield () => {
      files.delete('/note number 11.txt');
      volume.unlink('/note number 11.txt');
    };
    yield () => volume.mkdir('/logs/new');
    yield write('/last', 600);
    yield () => volume.sync();
  }

  it.each(CASES)('fails only calls that need it, and harms nothing: %s, seed %i', (type, seed) => {
    const used = usedVolume(type, seed);
    const dry = used.device.with();
    const rehearsal = mount(dry);
    for (const step of steps(rehearsal, new Map(used.files))) step();
    rehearsal.close();
    for (const block of new Set(dry.log.map((write) => write.block))) {
      at(`block ${block}`, () => {
        const device = used.device.with();
        const files = new Map(used.files);
        const volume = mount(failingAt(device, 'write', [block]));
        const codes = [...steps(volume, files), () => volume.close()].map(codeOf).filter(Boolean);
        volume.close();
        expect(new Set(codes)).toEqual(new Set(['EIO']));
        // Names and links cannot move, so a call fails for each file that has one there.
        const isFixed =
          used.directories.has(block) ||
          isTableBlock(used, block) ||
          (type === 'exfat' && used.metadata.includes(block) && block > 0);
        const isSecondFat =
          type !== 'exfat' && isTableBlock(used, block) && block >= used.geometry.fats[1] / 512;
        expect(codes.length).toBeLessThanOrEqual(isFixed && !isSecondFat ? 6 : 1);
        const harm = check(device).problems.filter(({ kind }) =>
          ['cross-link', 'broken-chain', 'marked-free'].includes(kind),
        );
        expect(harm).toEqual([]);
        using after = mount(device, { readOnly: true });
        expect(wholeFiles(after, files)).toEqual([...files.keys()]);
      });
    }
  });

  it.each(TYPES)('under an open log moves its data, and is marked bad for later mounts: %s', (type) => {
    const used = usedVolume(type, 1);
    const rows = Array.from({ length: 12 }, (_, index) => patternBytes(300, index + 1));
    const run = (device) => {
      const volume = mount(device);
      const log = volume.open('/new.log', 'a');
      const codes = rows.flatMap((row) => [codeOf(() => log.write(row)), codeOf(() => log.sync())]);
      volume.close();
      return codes.filter(Boolean);
    };
    const dry = used.device.with();
    run(dry);
    const all = Buffer.concat(rows);
    for (const index of [0, 1, 5]) {
      const { block } = dry.log.find(({ bytes }) =>
        bytes.equals(all.subarray(index * 512, (index + 1) * 512)),
      );
      const device = used.device.with();
      expect(run(failingAt(device, 'write', [block]))).toEqual(['EIO']);
      expect(used.card.fsck(device)).toBe('');
      expect(check(device).problems).toEqual([]);
      using volume = mount(failingAt(device, 'write', [block]));
      expect(volume.readFile('/new.log').equals(all)).toBe(true);
      volume.unlink('/new.log');
      volume.writeFile('/next', patternBytes(20_000));
      expect(blockOf(device, block).equals(blockOf(used.device, block))).toBe(true);
    }
  });

  it('is not blamed while the whole card refuses writes', () => {
    const { card, device } = usedVolume('fat16', 1);
    const everywhere = [];
    const volume = mount(failingAt(device, 'write', everywhere));
    const log = volume.open('/new.log', 'a');
    log.write('kept');
    everywhere.push(...Array(device.blockCount).keys());
    for (let attempt = 0; attempt < 3; attempt++) expect(codeOf(() => log.sync())).toBe('EIO');
    everywhere.length = 0;
    log.sync();
    expect(volume.readFile('/new.log', 'utf8')).toBe('kept');
    volume.close();
    expect(card.fsck(device)).toBe('');
  });
});
