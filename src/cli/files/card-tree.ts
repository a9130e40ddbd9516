import type { Dirent, Volume } from '../../index.ts';
import { type Job, refuse } from '../job.ts';
import { childPath, lastName } from './card-paths.ts';
import type { Tree } from './tree.ts';

/** Deeper than any host's paths go. Only a damaged volume has more. */
const MAX_DEPTH = 512;
const REPAIR = 'copy what you need, then run sdcard-fs check --repair';

/** A directory's entries, by name. If it cannot be read to its end, that is reported and the rest is kept. */
export async function readEntries(job: Job, volume: Volume, directory: string): Promise<Dirent[]> {
  const entries: Dirent[] = [];
  await job.attempt(async () => {
    for await (const entry of await volume.opendir(directory)) entries.push(entry);
  });
  return entries.sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
}

/** What is at `path`, and `levels` below it. Damage below it is reported, and hides no neighbour. */
export async function readCardTree(job: Job, volume: Volume, path: string, levels: number): Promise<Tree> {
  const visits = new Map<number, number>();

  async function fill(directory: Tree, depth: number): Promise<void> {
    if (depth >= levels || !directory.stats.isDirectory()) return;
    // A power cut can leave a moved directory under two names. More could multiply without end.
    const earlier = visits.get(directory.stats.ino) ?? 0;
    visits.set(directory.stats.ino, earlier + 1);
    if (earlier >= 2) throw refuse('EUCLEAN', directory.path, 'has several names', REPAIR);
    if (depth >= MAX_DEPTH) throw refuse('ELOOP', directory.path, 'lies too deep', 'name it by itself');
    const found = new Set<number>();
    for (const { name } of await readEntries(job, volume, directory.path)) {
      await job.attempt(async () => {
        const path = childPath(directory.path, name);
        const child = { name, path, stats: await volume.stat(path), children: [] };
        if (found.has(child.stats.ino)) throw refuse('EUCLEAN', path, 'is the name of two entries', REPAIR);
        found.add(child.stats.ino);
        directory.children.push(child);
        await fill(child, depth + 1);
      });
    }
  }

  const top = { name: lastName(path), path, stats: await volume.stat(path), children: [] };
  await fill(top, 0);
  return top;
}

/** The sources of a copy. One that is missing, or a directory without `recursive`, is reported. */
export async function readCardSources(
  job: Job,
  volume: Volume,
  paths: string[],
  recursive = false,
): Promise<Tree[]> {
  const entries: Tree[] = [];
  for (const path of paths) {
    await job.attempt(async () => {
      const entry = await readCardTree(job, volume, path, recursive ? Number.POSITIVE_INFINITY : 0);
      if (entry.stats.isDirectory() && !recursive) throw refuse('EISDIR', path, 'is a directory', 'add -r');
      entries.push(entry);
    });
  }
  return entries;
}
