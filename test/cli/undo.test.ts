import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { MIB } from '../support/images.ts';
import { onSim, quirks, sim, when } from './faulty-sim.ts';

/** A volume with a file whose entry is gone, and the commands that repair it and take that back. */
function damaged(options = { size: MIB }) {
  const made = onSim({ 'GONE.TXT': 'lost data', kept: 'K' }, options);
  if (options.type === 'exfat') made.patch('GONE', 'LOST', 'utf16le');
  else made.patch('GONE    TXT', '\xe5');
  const file = made.local('repair.undo');
  return {
    ...made,
    file,
    before: made.digest(),
    repair: () => made.sd('check', '--repair', '--undo-file', file),
    undo: (...flags) => made.sd('undo', file, ...flags),
  };
}

describe('undo', () => {
  it.each([
    ['fat12', MIB],
    ['fat16', 8 * MIB],
    ['fat32', 40 * MIB],
    ['exfat', 4 * MIB],
  ])('gives back every byte of %s as it was before the repair, and can be run again', async (type, size) => {
    const { repair, undo, digest, before, problems } = damaged({ type, size, table: 'mbr' });
    expect([(await repair()).status, problems()]).toEqual([0, []]);
    for (let run = 0; run < 2; run++) expect([(await undo()).status, digest()]).toEqual([0, before]);
  });

  it('refuses a card that was written since', async () => {
    const { sd, repair, undo, digest } = damaged();
    await repair();
    await sd('cp', '/kept', '/newer');
    const written = digest();
    expect([(await undo()).stderr, digest()]).toEqual([expect.stringMatching(/has changed since/), written]);
  });

  it('refuses a card of another size, even with --force', async () => {
    const { repair, file } = damaged();
    await repair();
    expect((await onSim().sd('undo', file, '--force')).stderr).toMatch(/another size/);
  });

  it('takes back a repair that lost its card, with --force', async () => {
    const { repair, undo, digest, before } = damaged();
    when('blocksWritten', 2, (card) => card.remove());
    expect([(await repair()).status, digest() === before]).toEqual([1, false]);
    expect((await undo()).stderr).toMatch(/did not end.*--force/);
    expect([(await undo('--force')).status, digest()]).toEqual([0, before]);
  });

  it.each([
    [/is damaged/, (text) => text.replace('AAAA', 'AAAB')],
    [/is damaged/, (text) => text.replace('"block":', '"block":1')],
    [/not an undo file/, () => 'notes'],
  ])('writes nothing from a file that %s', async (why, spoil) => {
    const { repair, undo, digest, file } = damaged();
    await repair();
    const repaired = digest();
    writeFileSync(file, spoil(readFileSync(file, 'utf8')));
    expect([(await undo('--force')).stderr, digest()]).toEqual([expect.stringMatching(why), repaired]);
  });
});

describe('check --repair', () => {
  it('does not begin if its undo file exists', async () => {
    const { repair, digest, before, file } = damaged();
    writeFileSync(file, 'earlier');
    expect((await repair()).stderr).toMatch(/EEXIST/);
    expect([digest(), readFileSync(file, 'utf8')]).toEqual([before, 'earlier']);
  });

  it('leaves no undo file if it changes nothing', async () => {
    const { sd, local } = onSim();
    expect((await sd('check', '--repair', '--undo-file', local('undo'))).status).toBe(0);
    expect(existsSync(local('undo'))).toBe(false);
  });

  it('frees lost data with --free-lost', async () => {
    const { sd, files, problems } = damaged();
    await sd('check', '--repair', '--free-lost');
    expect([files(), problems()]).toEqual([{ kept: 'K' }, []]);
  });

  it('advises a backup when a directory cannot be read', async () => {
    const { sd, image } = onSim({ 'dir/INNER.TXT': 'x' });
    Object.assign(sim, quirks({ unreadableBlocks: [readFileSync(image).indexOf('INNER   TXT') >> 9] }));
    expect(await sd('check', '--repair')).toMatchObject({
      status: 3,
      stdout: expect.stringMatching(/sdcard-fs backup/),
    });
  });
});
