import { check, SdCard } from 'sdcard-fs/blocking';
import { FaultyDevice, SimBus, SimCard } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { TYPES } from '../power-loss/test-card.ts';
import { assertNothingLost, readableFiles } from '../support/readable.ts';
import { describeWith } from '../support/tools.ts';
import { blockOfEntry, contentOf, usedCard } from './used-card.ts';

for (const type of TYPES) {
  describeWith([type === 'exfat' ? 'exfatprogs' : 'dosfstools'], `an unreadable block on ${type}`, () => {
    it('is reported wherever the metadata has one, and a repair leaves all that lies behind it', () => {
      const { card, files, metadata } = usedCard(type, 3);
      // FAT12 and FAT16 keep no copy of the boot sector.
      for (const { block } of metadata.slice(type === 'fat12' || type === 'fat16' ? 1 : 0)) {
        const copy = card.clone();
        const dying = new FaultyDevice(copy, { unreadableBlocks: [block] });
        const { problems } = check(dying, { repair: true });
        const [first] = problems;
        // A block that nothing uses need not be read.
        if (dying.stats.failures > 0)
          expect(first, `block ${block}`).toMatchObject({ kind: 'unreadable', block });
        // The block can be read again, as after a night in the cold.
        assertNothingLost(files, readableFiles(copy), []);
        const left = problems.filter(({ kind, repaired }) => !repaired && kind !== 'unreadable');
        if (/nothing can be repaired/.test(first.message))
          expect(dying.stats.writes, `block ${block}`).toBe(0);
        else expect(left, `block ${block}`).toEqual([]);
      }
    });

    it('in a directory is named with it, through the card protocol, and hides no other problem', () => {
      const { card } = usedCard(type, 3);
      const block = blockOfEntry(card, '/logs/old');
      const sim = new SimCard({ store: card, quirks: { unreadableBlocks: [block] } });
      const { problems } = check(SdCard.open(new SimBus().port(sim)));
      expect(problems[0]).toMatchObject({ kind: 'unreadable', path: '/logs', block });
      expect(problems).toContainEqual(
        expect.objectContaining({ kind: 'size-mismatch', path: '/logs/current.csv' }),
      );
    });

    it('is not what a single failed read, or a card that has stopped, is taken for', () => {
      const { card } = usedCard(type, 2);
      const content = contentOf(card);
      expect(check(new FaultyDevice(card, { failRead: 4 }), { repair: true }).problems).toEqual([]);
      let reads = 0;
      const stopping = {
        blockCount: card.blockCount,
        read(block, into) {
          if (++reads > 4) throw new Error('no answer');
          card.read(block, into);
        },
        write: expect.unreachable,
      };
      expect(() => check(stopping, { repair: true })).toThrow(/EIO.*no answer/);
      expect(contentOf(card).equals(content)).toBe(true);
    });
  });
}

describeWith(['dosfstools'], 'an unreadable block of the first FAT', () => {
  it('is written anew from the second, which makes it readable', () => {
    const { card, files } = usedCard('fat32', 2);
    const block = contentOf(card).readUInt16LE(14);
    card.write(block, new Uint8Array(512));
    const weak = new FaultyDevice(card, { unreadableBlocks: [block] });
    const healing = {
      blockCount: card.blockCount,
      read: (from, into) => weak.read(from, into),
      write(from, data) {
        if (from === block) weak.setFaults({});
        weak.write(from, data);
      },
    };
    expect(check(healing, { repair: true }).problems).toMatchObject([
      { kind: 'unreadable', block, repaired: true },
      { kind: 'fat-copies', repaired: true },
    ]);
    assertNothingLost(files, readableFiles(card), []);
  });
});
