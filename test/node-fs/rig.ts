// Runs one program on node:fs and on nodeFs, and compares all that can be seen of it.
import hostFs from 'node:fs';
import { expect } from 'vitest';
import { scratchDirectory } from '../support/tools.ts';

/** An even second, which FAT can store. */
export const TIME = new Date('2024-05-06T07:08:10Z');

async function plant(fs, at) {
  await fs.promises.mkdir(at('/d/sub'), { recursive: true });
  await fs.promises.mkdir(at('/empty'));
  await fs.promises.writeFile(at('/f'), 'one\r\ntwo\n\nthree\rfour');
  await fs.promises.writeFile(at('/d/a'), 'in d');
  await fs.promises.writeFile(at('/d/sub/b'), 'in sub');
}

async function tree(fs, at) {
  const found = {};
  for (const name of (await fs.promises.readdir(at('/'), { recursive: true })).sort()) {
    const stats = await fs.promises.stat(at(`/${name}`));
    const content = stats.isFile() ? await fs.promises.readFile(at(`/${name}`), 'latin1') : 'directory';
    found[name] = { content, writable: stats.isDirectory() || (stats.mode & 0o200) !== 0 };
  }
  return found;
}

async function outcome(program, fs, root) {
  const at = (path) => root + path;
  await plant(fs, at);
  let seen;
  try {
    seen = { result: await program(fs, at) };
  } catch (error) {
    if (!error.code) throw error;
    // Node's own codes have a `syscall` or not as it happens.
    seen = { code: error.code, syscall: error.code.startsWith('ERR_') ? undefined : error.syscall };
  }
  const shown = JSON.stringify(seen, (_, value) => (typeof value === 'bigint' ? `${value}n` : value));
  return { seen: root ? shown.replaceAll(root, '') : shown, tree: await tree(fs, at) };
}

export async function expectAsNode(rig, program, title) {
  const fs = rig.api.nodeFs(await rig.mount());
  const expected = await outcome(program, hostFs, hostFs.realpathSync(scratchDirectory()));
  expect.soft(await outcome(program, fs, ''), title).toEqual(expected);
}

/** Every argument that a callback gets. */
export function called(method, ...args) {
  return new Promise((resolve, reject) => {
    method(...args, (error, ...results) => (error ? reject(error) : resolve(results)));
  });
}
