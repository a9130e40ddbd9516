// TORN_SEEDS=6 tries every kind of tear on every block of that many cards of each type, from FIRST_TORN_SEED.
import assert from 'node:assert/strict';
import { check } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { TEARS, tornBlock } from '../../sim/store/torn.ts';
import { TYPES } from '../power-loss/test-card.ts';
import { readableFiles, repairWithoutLoss } from '../support/readable.ts';
import { describeWith } from '../support/tools.ts';
import { blocksOf, Fsck, usedCard } from './used-card.ts';

const SEEDS = Number(process.env.TORN_SEEDS ?? 0);
const FIRST = Number(process.env.FIRST_TORN_SEED ?? 1);

/** Each tear of the whole block, and each from some byte on. */
function tearsOf({ block, old, bytes }, seed) {
  const whole = TEARS.map((tear) => [tear, tornBlock(tear, old, bytes)]);
  const from = 1 + ((block * 97 + seed * 61) % 511);
  const partial = whole
    .slice(0, 3)
    .map(([tear, torn]) => [`${tear} from byte ${from}`, Buffer.from(torn).fill(bytes, 0, from)]);
  return [...whole, ...partial].filter(([, torn]) => !bytes.equals(torn));
}

/** A cut before an entry is stored leaves clusters past the file's size, and a repair frees those on purpose. */
function withinSizes(truth, card) {
  const listed = readableFiles(card);
  const cut = ([path, { bytes }]) => [path, { bytes: bytes.subarray(0, listed.get(path)?.bytes.length) }];
  return new Map([...truth].map(cut));
}

function judge(fsck, card, truth, owed) {
  const theirs = fsck.saves(card);
  const { problems, files } = repairWithoutLoss(card, {}, truth);
  for (const [path, { bytes }] of truth) {
    if (!theirs.get(path)?.bytes.equals(bytes)) continue;
    assert.ok(files.get(path)?.bytes.equals(bytes), `fsck keeps ${path}`);
  }
  const [ours, saved] = [blocksOf(files), blocksOf(theirs)];
  const missed = [...blocksOf(owed)].filter((block) => saved.has(block) && !ours.has(block));
  assert.equal(missed.length, 0, `fsck saves ${missed.length} more blocks`);
  assert.deepEqual(
    problems.filter(({ repaired }) => !repaired),
    [],
  );
  assert.deepEqual(check(card).problems, []);
  assert.equal(fsck.findings(card), '');
}

describeWith(['dosfstools', 'exfatprogs'], 'a repair after a torn block', () => {
  it.each(TYPES)(
    'loses nothing, and saves what fsck saves, at every metadata block of %s',
    async (type) => {
      const failures = [];
      let tried = 0;
      for (let seed = FIRST; seed < FIRST + Math.max(1, SEEDS); seed++) {
        const { card, files, metadata } = usedCard(type, seed);
        const fsck = new Fsck(type, card.blockCount);
        for (const each of metadata) {
          // FAT12 and FAT16 keep no copy of the boot sector.
          if (each.block === 0 && (type === 'fat12' || type === 'fat16')) continue;
          const tears = tearsOf(each, seed);
          for (const [tear, bytes] of SEEDS ? tears : [tears[each.block % tears.length]]) {
            const torn = card.clone();
            torn.write(each.block, bytes);
            tried++;
            try {
              judge(fsck, torn, files, tear === 'half' ? withinSizes(files, torn) : files);
            } catch (error) {
              failures.push(
                `seed ${seed}, block ${each.block}, ${tear}: ${error.message.replace(/\s+/g, ' ')}`,
              );
            }
          }
          await new Promise(setImmediate);
        }
      }
      if (SEEDS) console.log(`${type}: ${tried} torn blocks`);
      expect(failures.map((failure) => failure.slice(0, 300)).join('\n')).toBe('');
      expect(tried).toBeGreaterThan(15);
    },
    0,
  );
});
