// With any one metadata block torn, or the image ended there, each listing and read is right or gives an error.
// The three cases that cannot be told from a sound volume are below, and in docs/volumes.md.
// TORN_SEEDS=6 tries that many cards of each type, and writes to them after more kinds of tear.
import assert from 'node:assert/strict';
import { mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { TEARS, tornBlock } from '../../sim/store/torn.ts';
import { usedCard } from '../check/used-card.ts';
import { TYPES } from '../power-loss/test-card.ts';
import { patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';

const SEEDS = Number(process.env.TORN_SEEDS ?? 0);
const FAILED = Symbol('an error');

function attempt(action) {
  try {
    return action();
  } catch (error) {
    if (!/^E[A-Z]+$/.test(error.code)) throw error;
    return FAILED;
  }
}

/** For each path, its names or its bytes, and the block with its entry. */
function treeOf(card) {
  using volume = mount(card, { readOnly: true });
  const tree = new Map([['/', { value: volume.readdir('/') }]]);
  for (const name of volume.readdir('/', { recursive: true })) {
    const stats = volume.stat(name);
    const value = stats.isDirectory() ? volume.readdir(name) : volume.readFile(name);
    tree.set(`/${name}`, { value, block: Math.floor(stats.ino / 16) });
  }
  return tree;
}

/** What a device gives for each path of `tree`, leaving out the errors. */
function answersOf(device, tree) {
  const answers = new Map();
  attempt(() => {
    using volume = mount(device, { readOnly: true });
    for (const [path, { value }] of tree) {
      const answer = attempt(() => (Array.isArray(value) ? volume.readdir(path) : volume.readFile(path)));
      if (answer !== FAILED) answers.set(path, answer);
    }
  });
  return answers;
}

const same = (a, b) => (Array.isArray(a) ? a.join('/') === b?.join('/') : !!b && a.equals(b));

function withBlock(card, block, bytes) {
  const changed = card.clone();
  changed.write(block, bytes);
  return changed;
}

function endedAt(card, blockCount) {
  const read = (block, into) => {
    assert.ok(block + into.length / 512 <= blockCount, 'read past the end');
    card.read(block, into);
  };
  return { blockCount, read, write: () => assert.fail('wrote to a read-only volume') };
}

/**
 * The first case that cannot be told. Zeros read as the directory's end unless the next block names something
 * that has clusters, since sound volumes have junk after the end. A FAT subdirectory's first block is never blank.
 */
function passesForEnd(type, tree, path, names, { block, bytes }) {
  if (type !== 'exfat' && bytes.toString('latin1', 0, 2) === '. ') return false;
  const { value } = tree.get(path);
  const missing = value.slice(names.length).map((name) => tree.get(`${path === '/' ? '' : path}/${name}`));
  const next = missing.find((child) => child.block !== block)?.block;
  const showsMore = (child) => child.block === next && (Array.isArray(child.value) || child.value.length > 0);
  return same(names, value.slice(0, names.length)) && !missing.some(showsMore);
}

/** The second. Half a write leaves records that were all true once, and what the write changed may be either way. */
function passesForEarlier(answer, now, earlier) {
  if (!Array.isArray(answer)) return same(answer, earlier);
  const inBoth = now.filter((name) => earlier?.includes(name));
  // A FAT entry that has only half of its slots goes by its short alias.
  const isKnown = (name) => now.includes(name) || earlier?.includes(name) || /~\d/.test(name);
  return inBoth.every((name) => answer.includes(name)) && answer.every(isKnown);
}

/** The third. Noise can start a slot with the zero that ends a directory, and what follows that may be anything. */
const holdsEndMark = (noise) => noise.some((byte, at) => at % 32 === 0 && byte === 0);

function wrongAnswers(type, card, tree, each, tear) {
  const { block, old, bytes } = each;
  const device = tear === 'end' ? endedAt(card, block) : withBlock(card, block, tornBlock(tear, old, bytes));
  const wrong = [...answersOf(device, tree)].filter(([path, answer]) => !same(answer, tree.get(path).value));
  const earlier = tear === 'half' && wrong.length > 0 && answersOf(withBlock(card, block, old), tree);
  const mayEnd = tear === 'zeros' || (tear === 'noise' && holdsEndMark(tornBlock(tear, old, bytes)));
  const cannotBeTold = ([path, answer]) =>
    earlier
      ? passesForEarlier(answer, tree.get(path).value, earlier.get(path))
      : mayEnd && Array.isArray(answer) && passesForEnd(type, tree, path, answer, each);
  return wrong
    .filter((pair) => !cannotBeTold(pair))
    .map(([path, answer]) => `${path} gives ${answer.length} of ${tree.get(path).value.length}`);
}

/** The files that could be read with the block torn, and that new files then change. */
function harmedByWriting(card, tree, { block, old, bytes }, tear) {
  const torn = withBlock(card, block, tornBlock(tear, old, bytes));
  const before = answersOf(torn, tree);
  attempt(() => {
    using volume = mount(torn);
    volume.writeFile('/logs/old/new', patternBytes(100_000));
  });
  const after = answersOf(torn, tree);
  return [...before]
    .filter(([path, answer]) => !Array.isArray(answer) && !same(answer, after.get(path)))
    .map(([path]) => `writing harms ${path}`);
}

describeWith(['dosfstools', 'exfatprogs'], 'a mounted volume with a torn block', () => {
  it.each(TYPES)(
    'is right or gives an error, at every metadata block of %s',
    async (type) => {
      const failures = [];
      let tried = 0;
      // Card 6 was closed, and its small clusters make chains cross blocks of the FAT. Card 1 lost power.
      for (const seed of SEEDS ? Array.from({ length: SEEDS }, (_, index) => index + 1) : [1, 6]) {
        const { card, metadata } = usedCard(type, seed);
        const tree = treeOf(card);
        for (const each of metadata) {
          for (const tear of [...TEARS, 'end']) {
            const found = wrongAnswers(type, card, tree, each, tear);
            if (tear === 'zeros' || (SEEDS && (tear === 'ones' || tear === 'noise')))
              found.push(...harmedByWriting(card, tree, each, tear));
            if (found.length > 0) failures.push(`seed ${seed}, block ${each.block}, ${tear}: ${found[0]}`);
            tried++;
          }
          await new Promise(setImmediate);
        }
      }
      if (SEEDS) console.log(`${type}: ${tried} faults`);
      expect(failures.join('\n')).toBe('');
      expect(tried).toBeGreaterThan(75);
    },
    0,
  );
});
