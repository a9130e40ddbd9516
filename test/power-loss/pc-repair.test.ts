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
          yield { replaces, size, from: pick(FROM), to: pick(TO), at: slotIn(source), otherAt: slotIn(other) };
      }
    }
  }
}

/** Puts each file at its slot of /d, or as soon after it as can be, with empty files between. Returns where. */
function lay(type, volume, files) {
  const least = slotsFor(type, 'A.A');
  let slot = type === 'exfat' ? 0 : 2;
  const add = (name, content) => {
    // An exFAT entry never starts in a block's last slot.
    const start = type === 'exfat' && slot % 16 === 15 ? slot + 1 : slot;
    volume.writeFile(`/d/${name}`, content);
    slot = start + slotsFor(type, name);
    return { start, end: slot };
  };
  const places = {};
  volume.mkdir('/d');
  for (const { name, at, content } of files.sort((a, b) => a.at - b.at)) {
    while (at - slot >= least) {
      const count = at - slot > 12 ? 8 : at - slot;
      const length = type === 'exfat' ? 15 * (count - 2) : 13 * (count - 1);
      add(length ? `${slot} `.padEnd(length, 'x') : `${'F'.repeat(1 + (slot % 8))}.${'ABCDEFG'[slot >> 3]}`, '');
    }
    places[name] = add(name, content);
  }
  return { places, end: slot };
}

/** Whether docs/power-loss.md puts the rename in one of its first two rows. */
function isPromised(type, { replaces, size, from, to }, { places, end }) {
  const blockOf = (place) => (type === 'exfat' ? place.start : place.end - 1) >> 4;
  const source = places[from];
  if (replaces) return size === 'small' || blockOf(source) === blockOf(places[to]);
  const first = 16 * blockOf(source);
  const own = Math.min(source.end, first + 16) - Math.max(source.start, first);
  const spare = Math.max(0, first + 16 - end);
  return slotsFor(type, to) <= (source.end === end ? own + spare : Math.max(own, spare));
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
  const laid = lay(type, volume, [
    { name: from, at, content: CONTENT[size] },
    { name: replaces ? to : 'OTHER.DAT', at: otherAt, content: OLD },
  ]);
  cuts = [card.clone()];
  volume.rename(`/d/${from}`, `/d/${to}`);
  return { cuts: [...cuts], promised: isPromised(type, test, laid) };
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
          const { cuts, promised } = cutsOf(type, blank, test);
          const allowed = [test.replaces ? 'new old' : 'new none', 'none new'];
          if (promised && test.replaces) allowed.push('new new');
          // Two names on the same clusters: the repair empties one, and the other has the content.
          if (!promised) allowed.push('new empty', 'empty new');
          for (const [index, cut] of cuts.entries()) {
            cut.save(path);
            runFsck(type, path, { repair: true });
            const outcome = outcomeOf(repaired, test);
            seen[outcome] = (seen[outcome] ?? 0) + 1;
            if (!allowed.includes(outcome)) failures.push(`${JSON.stringify(test)}, cut ${index}: ${outcome}`);
          }
          await new Promise(setImmediate);
        }
      }
      if (SEEDS) console.log(type, seen);
      expect(failures.join('\n')).toBe('');
      expect(Object.keys(seen)).toEqual(expect.arrayContaining(['new old', 'new none', 'new new', 'none new']));
    },
    0,
  );
});
