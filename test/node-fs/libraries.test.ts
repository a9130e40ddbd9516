// Other people's libraries, on a simulated card. None of the paths exists on the host, but for the decoys.
import hostFs from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import fastGlob from 'fast-glob';
import { fdir } from 'fdir';
import { glob, globSync } from 'glob';
import gracefulFs from 'graceful-fs';
import git from 'isomorphic-git';
import { nodeFs } from 'sdcard-fs';
import { check } from 'sdcard-fs/blocking';
import { mountSimulated, mountSimulatedSync } from 'sdcard-fs/sim';
import tar from 'tar-fs';
import * as tinyglobby from 'tinyglobby';
import { describe, expect, it, onTestFinished } from 'vitest';
import { describeWith, runTool, scratchDirectory } from '../support/tools.ts';

const FILES = {
  'logs/2024/Jänner.csv': '1,2\n'.repeat(5000),
  'logs/2024/notes.txt': 'notes',
  'logs/today.csv': '3,4\n',
  'empty.csv': '',
};
const TABLES = Object.keys(FILES)
  .filter((name) => name.endsWith('.csv'))
  .sort();

function plant(fs, top) {
  return Promise.all(
    Object.entries(FILES).map(async ([name, content]) => {
      await fs.promises.mkdir(join(top, name, '..'), { recursive: true });
      await fs.promises.writeFile(join(top, name), content);
    }),
  );
}

async function contentsOf(fs, top) {
  const contents = {};
  for (const name of await fs.promises.readdir(top, { recursive: true })) {
    const path = join(top, name);
    if ((await fs.promises.stat(path)).isFile()) contents[name] = await fs.promises.readFile(path);
  }
  return contents;
}

const asBytes = Object.fromEntries(Object.entries(FILES).map(([name, text]) => [name, Buffer.from(text)]));

describe.skipIf(process.platform === 'win32').for([
  ['an async FAT32', () => mountSimulated({ format: { type: 'fat32' } }), false],
  ['a blocking exFAT', () => mountSimulatedSync({ format: { type: 'exfat' } }), true],
])('on %s card', ([, mountCard, blocking]) => {
  /** The card's files are under a path that the host has too, with a file that must not be seen. */
  async function setUp() {
    const volume = await mountCard();
    const top = hostFs.realpathSync(scratchDirectory());
    hostFs.writeFileSync(join(top, 'decoy.csv'), '');
    onTestFinished(async () => {
      await volume.close();
      expect(check(volume.card.store).problems).toEqual([]);
      expect(hostFs.readdirSync(top)).toEqual(['decoy.csv']);
    });
    const fs = nodeFs(volume);
    await plant(fs, top);
    return { fs, top, volume };
  }

  it('glob, fast-glob, tinyglobby and fdir find the files', async () => {
    const { fs, top: cwd } = await setUp();
    const pattern = '**/*.csv';
    const crawler = new fdir({ fs })
      .withRelativePaths()
      .withSymlinks()
      .filter((path) => path.endsWith('.csv'))
      .crawl(cwd);
    const found = [
      await glob(pattern, { fs, cwd, realpath: true, stat: true }),
      await fastGlob(pattern, { fs, cwd }),
      (await fastGlob(pattern, { fs, cwd, stats: true })).map(({ path }) => path),
      await tinyglobby.glob(pattern, { fs, cwd }),
      await crawler.withPromise(),
    ];
    if (blocking) {
      const options = { fs, cwd };
      found.push(globSync(pattern, options), fastGlob.sync(pattern, options));
      found.push(tinyglobby.globSync(pattern, options), crawler.sync());
    } else {
      expect([globSync(pattern, { fs, cwd }), tinyglobby.globSync(pattern, { fs, cwd })]).toEqual([[], []]);
      expect(() => fastGlob.sync(pattern, { fs, cwd })).toThrow('cannot wait for an async volume');
    }
    for (const names of found) expect(names.sort()).toEqual(TABLES);
  });

  it("tar-fs packs the card's files, and unpacks an archive onto it", async () => {
    const { fs, top } = await setUp();
    const onHost = scratchDirectory();
    const archive = await buffer(tar.pack(top, { fs }));
    await pipeline([archive], tar.extract(onHost));
    expect(await contentsOf(hostFs, onHost)).toEqual(asBytes);

    const time = new Date('2020-02-02T02:02:02Z');
    hostFs.utimesSync(join(onHost, 'empty.csv'), time, time);
    await pipeline(tar.pack(onHost), tar.extract(join(top, 'back'), { fs }));
    expect(await contentsOf(fs, join(top, 'back'))).toEqual(asBytes);
    expect((await fs.promises.stat(join(top, 'back/empty.csv'))).mtime).toEqual(time);
  });

  it('graceful-fs wraps the streams', async () => {
    const { fs, top } = await setUp();
    const { createReadStream, createWriteStream } = gracefulFs.gracefulify({ ...fs });
    await pipeline(createReadStream(join(top, 'logs/today.csv')), createWriteStream(join(top, 'copy')));
    expect(await fs.promises.readFile(join(top, 'copy'), 'utf8')).toBe('3,4\n');
  });

  it('streams stay on the card when graceful-fs has patched node:fs', async () => {
    const original = Object.getOwnPropertyDescriptors(hostFs);
    onTestFinished(() => void Object.defineProperties(hostFs, original));
    gracefulFs.gracefulify(hostFs);
    const { fs, top, volume } = await setUp();
    for (const [index, each] of [fs, volume].entries()) {
      const copy = join(top, `copy${index}`);
      await pipeline(each.createReadStream(join(top, 'logs/today.csv')), each.createWriteStream(copy));
      expect(await fs.promises.readFile(copy, 'utf8')).toBe('3,4\n');
    }
  });

  describeWith(['git'], 'isomorphic-git', () => {
    it('commits, branches and checks out, and git accepts the repository', async () => {
      const { fs, top: dir } = await setUp();
      const author = { name: 'test', email: 'test@example.invalid' };
      await git.init({ fs, dir, defaultBranch: 'main' });
      await git.add({ fs, dir, filepath: '.' });
      await git.commit({ fs, dir, author, message: 'First' });
      await git.branch({ fs, dir, ref: 'work', checkout: true });
      await fs.promises.appendFile(join(dir, 'logs/today.csv'), '5,6\n');
      expect(await git.status({ fs, dir, filepath: 'logs/today.csv' })).toBe('*modified');
      await git.add({ fs, dir, filepath: 'logs/today.csv' });
      await git.commit({ fs, dir, author, message: 'Second' });
      await git.checkout({ fs, dir, ref: 'main' });
      expect(await fs.promises.readFile(join(dir, 'logs/today.csv'), 'utf8')).toBe('3,4\n');

      const cwd = scratchDirectory();
      await pipeline(tar.pack(dir, { fs }), tar.extract(cwd));
      runTool('git', ['fsck', '--strict'], { cwd });
      expect(`${runTool('git', ['log', '--format=%s', 'work'], { cwd })}`).toBe('Second\nFirst\n');
      expect(`${runTool('git', ['status', '--porcelain'], { cwd })}`).toBe('');
    });
  });
});
