// FAULT_SEEDS=500 tries that many cards of each type, and FIRST_FAULT_SEED=n starts at a seed that failed.
import { check } from 'sdcard-fs/blocking';
import { FaultyDevice } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { TEARS, tornBlock } from '../../sim/store/torn.ts';
import { randomSource } from '../power-loss/random-workload.ts';
import { TYPES } from '../power-loss/test-card.ts';
import { assertNothingLost, readableFiles } from '../support/readable.ts';
import { describeWith } from '../support/tools.ts';
import { usedCard } from './used-card.ts';

const COUNT = Number(process.env.FAULT_SEEDS ?? 4);
const FIRST = Number(process.env.FIRST_FAULT_SEED ?? 1);

/** Damages the card in up to four places, and says how. */
function damage(card, metadata, random) {
  const pick = (choices) => choices[random(choices.length)];
  const kinds = {
    page({ block }) {
      const [tear, count] = [pick(TEARS.slice(0, 3)), pick([1, 2, 8, 32])];
      const first = block - (block % count);
      for (let at = first; at < first + count; at++) {
        card.write(at, tornBlock(tear, undefined, Uint8Array.of(at, at >> 8, random(256))));
      }
      return `${tear} in ${count} from ${first}`;
    },
    stale({ block, old }) {
      card.write(block, old);
      return `${block} is stale`;
    },
    misplaced({ block }) {
      const other = pick(metadata);
      card.write(block, other.bytes);
      return `${other.block} written to ${block}`;
    },
    // A first cluster, a size or a link takes another's value, in both FATs if it is in one.
    field({ block, bytes }) {
      const used = bytes.findLastIndex(Boolean) + 1;
      const offset = pick([11, 20, 24, 26, 26, 28, 2 * random(16)]);
      const [to, from] = [0, 1].map(() => 32 * random(Math.ceil(used / 32) || 1) + offset);
      const changed = Buffer.from(bytes);
      pick([bytes, bytes, pick(metadata).bytes]).copy(changed, to, from, from + 2);
      for (const twin of metadata) if (twin.bytes.equals(bytes)) card.write(twin.block, changed);
      return `byte ${to} of ${block} from ${from}`;
    },
    bits({ block, bytes }) {
      const flipped = Buffer.from(bytes);
      const bits = Array.from({ length: pick([1, 3, 10]) }, () => random(4096));
      for (const bit of bits) flipped[bit >> 3] ^= 1 << (bit & 7);
      card.write(block, flipped);
      return `bits ${bits} of ${block}`;
    },
  };
  // Most of exFAT's blocks are its boot regions and up-case table, which the last ones are not.
  const place = () => pick(random(2) ? metadata : metadata.slice(-12));
  return Array.from({ length: 1 + random(4) }, () => pick([kinds.field, ...Object.values(kinds)])(place()));
}

/** A card that is past repair may be refused, and one whose power is cut fails. */
function tryRepair(device) {
  try {
    return check(device, { repair: true }).problems;
  } catch (error) {
    if (error.code === 'EMEDIUMTYPE' || device.powered === false) return [];
    throw error;
  }
}

describeWith(['dosfstools', 'exfatprogs'], 'a repair of several faults at once', () => {
  it.each(TYPES)(
    'loses nothing, also when it is cut and run again: %s',
    async (type) => {
      const failures = [];
      for (let seed = FIRST; seed < FIRST + COUNT; seed++) {
        const { card, files, metadata } = usedCard(type, 1 + (Math.floor(seed / 5) % 3));
        const random = randomSource(seed);
        const steps = damage(card, metadata, random);
        try {
          const before = readableFiles(card);
          const problems = tryRepair(card.clone());
          if (random(2)) tryRepair(new FaultyDevice(card, { cutPowerAfterBlocks: random(40) }));
          assertNothingLost(before, readableFiles(card), problems, files);
          const left = tryRepair(card).filter(({ repaired }) => !repaired);
          assertNothingLost(before, readableFiles(card), problems, files);
          const isRefused = left.some(({ message }) => /nothing can be repaired|image has/.test(message));
          if (left.length > 0 && !isRefused) throw new Error(`left: ${left[0].path} ${left[0].message}`);
        } catch (error) {
          failures.push(`seed ${seed} (${steps.join('; ')}): ${error.message}`);
        }
        await new Promise(setImmediate);
      }
      expect(failures.join('\n')).toBe('');
    },
    0,
  );
});
