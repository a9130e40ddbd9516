import { check, mount } from 'sdcard-fs/blocking';
import { mountSimulatedSync } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { blankCard } from './rig.ts';

const BYTES = { fat12: 2 ** 21, fat16: 2 ** 23, fat32: 40 * 2 ** 20, exfat: 2 ** 23 };
const FREE = { lostClusters: 'free' };

/** A card whose free space holds `filling`, as erased flash or old files leave it. */
function usedCard(type, filling) {
  const card = blankCard(BYTES[type], { type });
  const volume = mount(card.store);
  volume.writeFile('/old', Buffer.alloc(1_500_000, filling));
  volume.unlink('/old');
  const free = volume.statfs().bfree;
  volume.close();
  return { store: card.store, free };
}

/** One run of a logger that preallocates, and is switched off at the wall. Returns what the card then holds. */
function runUntilCut(store, options, { syncs = true } = {}) {
  const volume = mount(store, options);
  const log = volume.open('/log.csv', 'a');
  log.preallocate(1_000_000);
  log.write('21.5\n');
  if (syncs) log.sync();
  const cut = store.clone();
  volume.close();
  return cut;
}

describe.each(Object.keys(BYTES))('on %s, reserved space', (type) => {
  it.each([
    ['a repair', 0xff, { repair: true }],
    ['a repair', 0x5a, { repair: true }],
    ['a repair that frees', 0x5a, { repair: FREE }],
    ['no repair', 0xff, {}],
  ])('comes back at each start with %s, over bytes of %i', (_, filling, options) => {
    let { store, free } = usedCard(type, filling);
    for (let boot = 0; boot < 4; boot++) store = runUntilCut(store, options);
    const volume = mount(store, options);
    expect(volume.readFile('/log.csv', 'utf8')).toBe('21.5\n'.repeat(4));
    expect(volume.readdir('/')).toEqual(['log.csv']);
    volume.unlink('/log.csv');
    expect(volume.statfs().bfree).toBe(free);
    volume.close();
  });

  it('comes back from a file that was still empty', () => {
    const { store, free } = usedCard(type, 0x5a);
    const volume = mount(runUntilCut(store, {}, { syncs: false }), { repair: FREE });
    expect([volume.readdir('/'), volume.statfs().bfree]).toEqual([['log.csv'], free]);
    volume.close();
  });
});

describe('the repair option', () => {
  const cut = () => runUntilCut(usedCard('fat16', 0).store, {});

  it('works through a one-call mount, and says what it found', () => {
    const store = cut();
    const volume = mountSimulatedSync({ card: { store }, repair: true });
    expect(volume.unclean).toBe(false);
    expect(volume.repairs.problems).toContainEqual(
      expect.objectContaining({ kind: 'not-closed', repaired: true }),
    );
    volume.appendFile('/log.csv', '22.0\n');
    volume.close();
    expect(check(store).problems).toEqual([]);
    using again = mount(store, { repair: true });
    expect(again.repairs).toBeUndefined();
  });

  it('writes nothing to a volume that is mounted read-only', () => {
    using volume = mountSimulatedSync({ card: { store: cut() }, repair: true, readOnly: true });
    expect([volume.unclean, volume.card.stats.blocksWritten]).toEqual([true, 0]);
  });

  it.each(['free', { lostClusters: 'keep' }, { lost: 'free' }])('refuses %j', (repair) => {
    expect(() => mount(cut(), { repair })).toThrow('EINVAL');
  });
});
