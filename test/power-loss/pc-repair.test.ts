// Renames are cut at every write, and dosfstools or exfatprogs then repairs the card, as a PC would.
// Each seed puts the two entries in every pair of blocks, at slots of its own. RENAME_SEEDS=10 tries that many.
import { mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { formatted } from '../check/used-card.ts';
import { runFsck } from '../support/fsck.ts';
import { blankImage, fileDevice, patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';
import { TYPES } from './test-card.ts';

const SEEDS = Number(process.env.RENAME_SEEDS ?? 0);
const FIRST = Number(process.env.FIRST_RENAME_SEED ?? 1);
const BLOCKS = SEEDS ? [0, 1, 2] : [0, 1];
const [OLD, OTHER] = [patternBytes(1500, 1), patternBytes(700, 2)];
const CONTENT = { small: patternBytes(2100, 3), large: patternBytes(128 * 1024 + 1, 4) };
const FROM = ['STATE.TMP', 'the state of things.json.tmp'];
const TO = ['STATE.DAT', 'the state of things.json'];

function slotsFor(type, name) {
  if (type === 'exfat') return 2 + Math.ceil(name.length / 15);
  return /^[A-Z]+\.[A-Z]+$/.test(name) ? 1 : 1 + Math.ceil(name.length / 13);
}

function* casesOf(seed) {
  const random = patternBytes(1000, seed).values();
  const pick = (choices) => choices[random.next().value % choices.length];
  // Half of the entries start where a name can lie across two blocks.
  const slotIn = (block) => 16 * block + pick([random.next().value % 16, pick([13, 14, 15])]);
  for (const source of BLOCKS) {
    for (const other of BLOCKS) {
      for (const replaces of [true, false]) {
        for (const size of ['small', 'large'])
          yield {
            replaces,
            size,
            from: pick(FROM),
            to: pick(TO),
            at: slotIn(source),
            otherAt: slotIn(other),
          };
      }
    }
  }
}

/** Puts each file near its slot of /d, with empty files between. On exFAT we never lay a name across blocks. */
function lay(type, volume, files) {
  let slot = type === 'exfat' ? 0 : 2;
  const add = (name, content) => {
    const count = slotsFor(type, name);
    if (type === 'exfat' && (slot % 16) + count > 16) slot += 16 - (slot % 16);
    volume.writeFile(`/d/${name}`, content);
    slot += count;
  };
  volume.mkdir('/d');
  for (const { name, at, content } of files.sort((a, b) => a.at - b.at)) {
    while (at - slot >= slotsFor(type, 'A.A')) {
      const count = at - slot > 12 ? 8 : at - slot;
      const length = type === 'exfat' ? 15 * (count - 2) : 13 * (count - 1);
      add(length ? `${slot} `.padEnd(length, 'x') : `F${slot}`, '');
    }
    add(name, content);
  }
}

/** Whether the new name fits in the block of the old one, whose `ino` is its slot on the volume. */
function fitsInBlock(type, card, ino, { from, to }) {
  const bytes = Buffer.alloc(512);
  card.read(ino >> 4, bytes);
  const start = (ino % 16) - (type === 'exfat' ? 0 : slotsFor(type, from) - 1);
  const slots = Array.from({ length: 16 }, (_, slot) => {
    const mark = bytes[32 * slot];
    const isFree = type === 'exfat' ? mark < 0x80 : mark === 0 || mark === 0xe5;
    return isFree || (slot >= start && slot < start + slotsFor(type, from)) ? '-' : 'x';
  });
  return slots.join('').includes('-'.repeat(slotsFor(type, to)));
}

/** What the table in docs/power-loss.md lets the old name and the new hold after a cut and a PC's repair. */
function allowedOutcomes(type, card, volume, test) {
  const source = volume.stat(`/d/${test.from}`).ino;
  if (!test.replaces) {
    const halfMoved = fitsInBlock(type, card, source, test) ? [] : ['new empty', 'empty new'];
    return ['new none', 'none new', ...halfMoved];
  }
  const target = volume.stat(`/d/${test.to}`).ino;
  if (source >> 4 === target >> 4) return ['new old', 'none new'];
  if (test.size === 'small') return ['new old', 'new new', 'none new'];
  // The name that comes first keeps the clusters.
  return ['new old', source < target ? 'new empty' : 'empty new', 'none new'];
}

/** The card before the rename, and after each block that it writes. */
function cutsOf(type, blank, test) {
  const { replaces, size, from, to, at, otherAt } = test;
  const card = blank.clone();
  let cuts;
  const write = (block, data) => {
    for (let done = 0; done < data.length; done += 512) {
      card.write(block + done / 512, data.subarray(done, done + 512));
      cuts?.push(card.clone());
    }
  };
  using volume = mount({ blockCount: card.blockCount, read: (block, into) => card.read(block, into), write });
  volume.writeFile('/other', OTHER);
  lay(type, volume, [
    { name: from, at, content: CONTENT[size] },
    { name: replaces ? to : 'OTHER.DAT', at: otherAt, content: OLD },
  ]);
  const allowed = allowedOutcomes(type, card, volume, test);
  cuts = [card.clone()];
  volume.rename(`/d/${from}`, `/d/${to}`);
  return { cuts: [...cuts], allowed };
}

/** What the old name and the new hold, in two words. */
function outcomeOf(device, { replaces, size, from, to }) {
  using volume = mount(device, { readOnly: true });
  expect(volume.readFile('/other').equals(OTHER)).toBe(true);
  if (!replaces) expect(volume.readFile('/d/OTHER.DAT').equals(OLD)).toBe(true);
  const names = volume.readdir('/d');
  const describe = (name) => {
    if (!names.includes(name)) return 'none';
    const bytes = volume.readFile(`/d/${name}`);
    if (bytes.length === 0) return 'empty';
    return bytes.equals(CONTENT[size]) ? 'new' : bytes.equals(OLD) ? 'old' : 'wrong';
  };
  return `${describe(from)} ${describe(to)}`;
}

describeWith(['dosfstools', 'exfatprogs'], "a PC's repair after a cut in rename", () => {
  it.each(TYPES)(
    'leaves what the manual says, on %s',
    async (type) => {
      const blank = formatted(type, 1).device;
      const path = blankImage(blank.blockCount * 512);
      const repaired = fileDevice(path);
      const failures = [];
      const seen = {};
      for (let seed = FIRST; seed < FIRST + Math.max(1, SEEDS); seed++) {
        for (const test of casesOf(seed)) {
          const { cuts, allowed } = cutsOf(type, blank, test);
          for (const [index, cut] of cuts.entries()) {
            cut.save(path);
            runFsck(type, path, { repair: true });
            const outcome = outcomeOf(repaired, test);
            seen[outcome] = (seen[outcome] ?? 0) + 1;
            if (!allowed.includes(outcome))
              failures.push(`${JSON.stringify(test)}, cut ${index}: ${outcome}`);
          }
          await new Promise(setImmediate);
        }
      }
      if (SEEDS) console.log(type, seen);
      expect(failures.join('\n')).toBe('');
      expect(Object.keys(seen)).toEqual(
        expect.arrayContaining(['new old', 'new none', 'new new', 'none new']),
      );
    },
    0,
  );
});
