import { check } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { at } from '../power-loss/judge.ts';
import { patternBytes } from '../support/images.ts';
import { readableFiles, repairWithoutLoss } from '../support/readable.ts';
import { describeWith } from '../support/tools.ts';
import { DAMAGE, flip, LEFT, PLAIN, sampleImage, sizes } from './damage.ts';
import { codeOf, ourTree, SET, seal, theirTree } from './image.ts';

function withoutFound(tree) {
  return Object.fromEntries(Object.entries(tree).filter(([path]) => !path.startsWith('/FOUND.')));
}

describeWith(['exfatprogs'], 'checking exFAT', () => {
  it('finds nothing in a sound volume, and a repair writes nothing', async () => {
    const image = await sampleImage();
    image.setUsed(900, true);
    image.setLink(900, 0xfffffff7);
    expect(image.fsck()).toBe('');
    expect(check(image.device, { repair: true })).toEqual({ problems: [], recovered: [] });
    expect(image.writes).toEqual([]);
  });

  it.each(Object.keys(DAMAGE))('finds and mends %s', async (name) => {
    const [damage, kind, changes = {}, unseen] = DAMAGE[name];
    const image = await sampleImage();
    const expected = { ...image.ours(ourTree), ...changes };
    damage(image);
    if (!unseen) expect(image.fsck()).not.toBe('');
    expect(check(image.device).problems.map((problem) => problem.kind)).toContain(kind);
    expect(image.writes).toEqual([]);

    const damaged = image.copy();
    expect(check(image.device, { repair: true }).problems.filter(({ repaired }) => !repaired)).toEqual([]);
    expect(image.fsck()).toBe('');
    expect(check(image.device).problems).toEqual([]);
    expect(withoutFound(await image.theirs(theirTree))).toEqual(expected);

    for (let count = 1; count < image.writes.length; count += Math.ceil(image.writes.length / 4)) {
      const cut = damaged.copy(image.writes.slice(0, count));
      check(cut.device, { repair: true });
      expect(withoutFound(cut.ours(ourTree)), `repair cut after ${count} writes`).toEqual(expected);
    }
  });

  it.each([
    ['in both regions', (image) => image.bytes.fill(0, 12 * 512, 24 * 512)],
    [
      'under a true checksum, unlike the backup',
      (image) => {
        const backup = Buffer.from(image.bytes.subarray(12 * 512, 24 * 512));
        image.sealBoot();
        image.bytes.set(backup, 12 * 512);
      },
    ],
  ])('writes nothing on the word of sizes that are wrong %s', async (_, finish) => {
    const image = await sampleImage();
    image.bytes[96] += 1;
    finish(image);
    expect(codeOf(() => check(image.device, { repair: true }))).toBe('EMEDIUMTYPE');
    expect(image.writes).toEqual([]);
  });

  it('lengthens a full root that has lost the entries of both tables', async () => {
    const image = await sampleImage();
    const expected = image.ours(ourTree);
    for (let slot = 0; slot < 32; slot++) if (slot < 3 || slot > 14) image.rootSlot(slot).fill(0)[0] = 0x83;
    expect(check(image.device, { repair: true }).problems.filter(({ repaired }) => !repaired)).toEqual([]);
    expect(image.ours(ourTree)).toEqual(expected);
    expect(image.fsck()).toBe('');
  });

  it('does not let a directory of absurd size take its neighbours', async () => {
    const image = await sampleImage();
    const expected = image.ours(ourTree);
    sizes('dir', 2 ** 31)(image);
    expect(check(image.device).problems).toMatchObject([{ kind: 'size-mismatch', path: '/dir' }]);
    check(image.device, { repair: true });
    expect(image.set('dir').readUInt32LE(SET.size)).toBe(1024);
    expect(image.ours(ourTree)).toEqual(expected);
  });

  it('keeps the data of a file that has lost its entry', async () => {
    const image = await sampleImage();
    image.set('plain').fill(0x05);
    const { recovered } = check(image.device, { repair: true });
    expect(recovered).toHaveLength(1);
    expect(image.ours((volume) => volume.readFile(recovered[0])).subarray(0, 3000)).toEqual(PLAIN);
  });

  it("drops a vendor's entry whose cluster is another file's", async () => {
    const image = await sampleImage();
    const expected = image.ours(ourTree);
    image.editSet('empty', (slots) => {
      slots[SET.count] = 3;
      slots.set([0xe1, 0x03], 96);
      slots.writeUInt32LE(image.first('plain'), 96 + 20);
      slots.writeUInt32LE(1, 96 + 24);
    });
    expect(check(image.device, { repair: true }).problems).toMatchObject([
      { path: '/dir/empty', repaired: true },
    ]);
    expect(image.ours(ourTree)).toEqual(expected);
    expect(image.fsck()).toBe('');
  });
});

describeWith(['exfatprogs'], 'a damaged exFAT volume in use', () => {
  it('lists a file whose set fails its checksum, refuses to use it, and serves its neighbours', async () => {
    const image = await sampleImage();
    flip('plain', SET.first)(image);
    const set = Buffer.from(image.set('plain'));
    image.ours((volume) => {
      expect(volume.readdir('/')).toEqual(['plain', 'dir', 'left', 'right']);
      expect(() => volume.readFile('/plain')).toThrow(/EUCLEAN.*plain fails its checksum/);
      expect(codeOf(() => volume.writeFile('/plain', 'x'))).toBe('EUCLEAN');
      expect(codeOf(() => volume.rename('/plain', '/other'))).toBe('EUCLEAN');
      expect(volume.readFile('/left')).toEqual(LEFT);
      volume.writeFile('/new', 'x');
    });
    expect(image.set('plain')).toEqual(set);
  });

  it.each(['a link to nowhere', 'a link that loops'])('can delete a file with %s', async (name) => {
    const image = await sampleImage();
    const expected = { ...image.ours(ourTree), '/left': undefined };
    DAMAGE[name][0](image);
    image.ours((volume) => {
      expect(codeOf(() => volume.readFile('/left'))).toBe('EUCLEAN');
      volume.unlink('/left');
      expect(ourTree(volume)).toEqual(expected);
    });
    expect(image.fsck()).toBe('');
  });

  const SEEDS = Number(process.env.EXFAT_MUTATIONS ?? 60);
  const CODES = [
    'no error',
    'EUCLEAN',
    'EMEDIUMTYPE',
    'EROFS',
    'ENOENT',
    'ENOTDIR',
    'EISDIR',
    'ENOSPC',
    'ENOTEMPTY',
  ];

  it(`ends in a result or a coded error, and can be repaired, after each of ${SEEDS} mutations`, async () => {
    const truth = readableFiles((await sampleImage()).device);
    for (let seed = 1; seed <= SEEDS; seed++) {
      const image = await sampleImage();
      const sets = ['plain', 'dir', 'inner', 'empty', 'left'].map((name) => image.set(name));
      const targets = [
        image.bytes.subarray(64, 113),
        image.bytes.subarray(image.fatAt, image.fatAt + 100),
        image.cluster(2).subarray(0, 5),
        image.rootSlot(0, 17),
        image.cluster(image.first('dir')).subarray(0, 12 * 32),
        ...sets.map((set) => set.subarray(32, 64)),
      ];
      const random = patternBytes(32, seed);
      for (let at = 4; at <= 4 * (1 + (seed % 5)); at += 4) {
        const target = targets[random[at] % targets.length];
        target[random.readUInt16LE(at + 1) % target.length] = random[at + 3] >> (seed % 3 ? 3 : 0);
      }
      // A sealed set of another type can be valid by the specification, though fsck.exfat refuses it.
      if (seed % 2) for (const set of sets) if (set[0] === 0x85 && set[SET.count] === 2) seal(set);
      const sound = image.fsck() === '';

      const used = image.copy();
      const actions = [
        ourTree,
        (volume) => volume.appendFile('/left', PLAIN),
        (volume) => volume.truncate('/plain', 10),
        (volume) => volume.writeFile(`/dir/${'long'.repeat(60)}`, PLAIN),
        (volume) => volume.rename('/right', '/dir/right'),
        (volume) => volume.rm('/dir', { recursive: true }),
      ];
      const attempt = (volume) => {
        for (const action of actions) expect(CODES, `seed ${seed}`).toContain(codeOf(() => action(volume)));
      };
      expect(CODES, `seed ${seed}`).toContain(codeOf(() => used.ours(attempt)));

      const { problems } = at(`seed ${seed}`, () => repairWithoutLoss(image.device, {}, truth));
      if (!sound) expect(problems, `seed ${seed}`).not.toEqual([]);
      expect(
        problems.filter(({ repaired }) => !repaired),
        `seed ${seed}`,
      ).toEqual([]);
      expect(image.fsck(), `seed ${seed}`).toBe('');
      expect(
        codeOf(() => image.ours(ourTree)),
        `seed ${seed}`,
      ).toBe('no error');
    }
  });
});
