// MUTATIONS=2000 tries that many cards of each type, and FIRST_MUTATION=n starts at a seed that failed.
import { closeSync, ftruncateSync, openSync, writeSync } from 'node:fs';
import { expect, it } from 'vitest';
import { TYPES } from '../power-loss/test-card.ts';
import { blankImage, fsckFindings } from '../support/images.ts';
import { readableFiles, repairWithoutLoss } from '../support/readable.ts';
import { describeWith } from '../support/tools.ts';
import { Mutation } from '../volumes/mutation/mutate.ts';
import { makeSpecimen, START } from '../volumes/mutation/specimen.ts';

const COUNT = Number(process.env.MUTATIONS ?? 25);
const FIRST = Number(process.env.FIRST_MUTATION ?? 1);
const BEYOND_REPAIR = /sizes look wrong|but its partition or image has|bitmap is missing/;
/** fsck.fat 4.2 refuses any such label, also one that mlabel has written. This matches no further complaint. */
const NOT_ASCII_LABEL =
  /^.*\nVolume label '.*\P{ASCII}.*' stored in root directory is not valid.\n.*\n\nLeaving/u;
/** fsck.fat wants the boot sector's copy of the label to be true, which Windows never sees to. */
const BOOT_LABEL =
  /^.*\n(Volume label .* and different|Label in boot sector is .*)\.\n.*\n(.*uninitialized.*\n)?\nLeaving/;
/** "Unknown" is a legal count. fsck.fat remarks on it, and exits with 0. */
const UNKNOWN_COUNT = /^.*\nFree cluster summary uninitialized .*\n.* clusters\n$/;

function fsckOfPartition(type, card, blockCount, path) {
  const fd = openSync(path, 'w');
  ftruncateSync(fd, blockCount * 512);
  for (const [block, bytes] of card.blocks) {
    if (block >= START && block < START + blockCount) writeSync(fd, bytes, 0, 512, (block - START) * 512);
  }
  closeSync(fd);
  return fsckFindings(type, path);
}

describeWith(['dosfstools', 'exfatprogs', 'mtools', 'fdisk'], 'a card damaged at random', () => {
  it.each(TYPES)(
    'loses nothing in a repair, and passes fsck whenever check calls it sound or mended: %s',
    async (type) => {
      const specimen = await makeSpecimen(type);
      const path = blankImage(0);
      const truth = readableFiles(specimen.cards[0].card);
      const disagreements = [];
      let mended = 0;
      for (let seed = FIRST; seed < FIRST + COUNT; seed++) {
        const { card, steps, tableChanged } = new Mutation(specimen, seed);
        // fsck.fat takes a boot sector from before DOS 4, which has no label or flags, to have wrong ones.
        const isOld = type.startsWith('fat') && card.block(START)[type === 'fat32' ? 66 : 38] !== 0x29;
        // fsck.exfat refuses a later minor revision, which the specification says to mount.
        const isLater = type === 'exfat' && card.block(START)[104] > 0 && card.block(START)[105] === 1;
        if (tableChanged || isOld || isLater) continue;
        let problems;
        try {
          ({ problems } = repairWithoutLoss(card, {}, truth));
        } catch (error) {
          if (error.code !== 'EMEDIUMTYPE' && error.code !== 'EUCLEAN')
            disagreements.push(`seed ${seed}: ${error.message} (${steps.join('; ')})`);
          continue;
        }
        const left = problems.filter(({ repaired }) => !repaired);
        if (left.some(({ message }) => BEYOND_REPAIR.test(message))) continue;
        const complaint = left[0]?.message ?? fsckOfPartition(type, card, specimen.blockCount, path);
        if (NOT_ASCII_LABEL.test(complaint) || UNKNOWN_COUNT.test(complaint)) continue;
        if (problems.length === 0 && BOOT_LABEL.test(complaint)) continue;
        if (complaint)
          disagreements.push(
            `seed ${seed}: ${complaint.replace(/\s+/g, ' ').slice(0, 250)} (${steps.join('; ')})`,
          );
        else mended++;
        await new Promise(setImmediate);
      }
      expect(disagreements.join('\n')).toBe('');
      expect(mended).toBeGreaterThan(0);
    },
    0,
  );
});
