import { isUtf8 } from 'node:buffer';
import { lstat, readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { type Job, refuse } from '../job.ts';
import type { Tree } from './tree.ts';

/** What is at `path`, which may be a link or a pipe. Below it, what is no file or directory is reported. */
export async function readLocalTree(job: Job, path: string, recursive = false): Promise<Tree> {
  const name = ['.', '..'].includes(basename(path)) ? '' : basename(path);
  const top = { name, path, stats: await stat(path), children: [] };
  if (top.stats.isDirectory() && !recursive) throw refuse('EISDIR', path, 'is a directory', 'add -r');
  await fill(job, top);
  return top;
}

async function fill(job: Job, directory: Tree): Promise<void> {
  if (!directory.stats.isDirectory()) return;
  const names = await readdir(directory.path, 'buffer');
  for (const bytes of names.sort(Buffer.compare)) {
    await job.attempt(async () => {
      const name = bytes.toString();
      const path = join(directory.path, name);
      if (!isUtf8(bytes)) throw refuse('EILSEQ', path, 'was not copied: its name is not UTF-8', 'rename it');
      const child = { name, path, stats: await lstat(path), children: [] };
      if (!child.stats.isFile() && !child.stats.isDirectory()) {
        const kind = child.stats.isSymbolicLink() ? 'a symbolic link' : 'a pipe, socket or device';
        throw refuse('ENOTSUP', path, `was not copied: FAT cannot hold ${kind}`, 'put it by its own name');
      }
      await fill(job, child);
      directory.children.push(child);
    });
  }
}
