// The shell cannot see the card, so the command expands * and ? itself. No FAT name can hold either.
// Brackets are not special, since names can hold those.
import type { SdError, Volume } from '../../index.ts';
import { compose, foldCase } from '../../io/text.ts';
import { ifPresent, type Job, refuse } from '../job.ts';
import { checkNoDrive, childPath, endsInSlash } from './card-paths.ts';
import { readCardTree, readEntries } from './card-tree.ts';
import type { Tree } from './tree.ts';

/** Sets and alternatives, which a shell would expand. */
const SHELL_ONLY = /\[.+\]|\{.*,.*\}/;

function hasWildcard(text: string): boolean {
  return /[*?]/.test(text);
}

/** Ignores case, as the card does. As in a shell, only a dot matches the dot that begins a name. */
export function matches(pattern: string, name: string): boolean {
  if (name.startsWith('.') && !pattern.startsWith('.')) return false;
  const letters = [...foldCase(name)];
  // Whether the pattern so far matches the first 0, 1, 2... letters. A RegExp could backtrack for hours.
  let reached = [true, ...letters.map(() => false)];
  for (const wanted of foldCase(pattern)) {
    const shortest = reached.indexOf(true);
    if (shortest < 0) return false;
    reached = reached.map((_, count, before) => {
      if (wanted === '*') return count >= shortest;
      return count > 0 && before[count - 1] && (wanted === '?' || wanted === letters[count - 1]);
    });
  }
  return reached[letters.length];
}

function directoriesFrom({ path, children }: Tree): string[] {
  const visible = children.filter(({ name, stats }) => stats.isDirectory() && matches('*', name));
  return [path, ...visible.flatMap(directoriesFrom)];
}

/** What one part of a pattern finds in a directory. */
async function search(
  job: Job,
  volume: Volume,
  directory: string,
  part: string,
): Promise<{ path: string; isDirectory: boolean }[]> {
  if (part === '**') {
    const tree = await readCardTree(job, volume, directory, Number.POSITIVE_INFINITY);
    return directoriesFrom(tree).map((path) => ({ path, isDirectory: true }));
  }
  if (hasWildcard(part)) {
    return (await readEntries(job, volume, directory))
      .filter(({ name }) => matches(part, name))
      .map((entry) => ({ path: childPath(directory, entry.name), isDirectory: entry.isDirectory() }));
  }
  const path = childPath(directory, part);
  const stats = await job.attempt(() => ifPresent(volume.stat(path)));
  return stats ? [{ path, isDirectory: stats.isDirectory() }] : [];
}

/** The paths that a pattern matches, a directory before its content. A plain path stands for itself. */
async function expand(job: Job, volume: Volume, pattern: string): Promise<string[]> {
  checkNoDrive(pattern);
  if (!hasWildcard(pattern)) {
    const isMeantAsPattern = SHELL_ONLY.test(pattern) && !(await ifPresent(volume.stat(pattern)));
    return isMeantAsPattern ? [] : [pattern];
  }
  const parts = pattern.split(/[/\\]/).filter(Boolean);
  if (parts.at(-1) === '**') parts.push('*');
  let paths = ['/'];
  for (const [index, part] of parts.entries()) {
    const takesFiles = index === parts.length - 1 && !endsInSlash(pattern);
    const found = new Set<string>();
    for (const directory of paths) {
      for (const { path, isDirectory } of await search(job, volume, directory, part)) {
        if (isDirectory || takesFiles) found.add(path);
      }
    }
    paths = [...found];
  }
  return paths;
}

function noMatch(pattern: string): SdError {
  const advice = SHELL_ONLY.test(pattern)
    ? 'only * and ? are wildcards'
    : 'check the pattern with sdcard-fs ls';
  return refuse('ENOENT', pattern, 'matches nothing on the card', advice);
}

/** Expands a command's arguments. One that matches nothing is reported, unless it is `optional`. */
export async function expandPaths(
  job: Job,
  volume: Volume,
  patterns: string[],
  { optional = false } = {},
): Promise<string[]> {
  const paths: string[][] = [];
  for (const pattern of patterns) {
    await job.attempt(async () => {
      const found = await expand(job, volume, pattern);
      if (found.length === 0 && !optional) throw noMatch(pattern);
      if (found.length === 0 && SHELL_ONLY.test(pattern))
        job.terminal.warn(`note: ${noMatch(pattern).message}`);
      paths.push(found);
    });
  }
  return paths.flat();
}

/** The one place on the card that a copy or a move goes to. */
export async function expandDestination(job: Job, volume: Volume, pattern: string): Promise<string> {
  checkNoDrive(pattern);
  if (!hasWildcard(pattern)) return compose(pattern);
  const paths = await expand(job, volume, pattern);
  if (paths.length === 1) return paths[0];
  const what = `matches ${paths.length} paths, and a destination is one`;
  throw refuse('EINVAL', pattern, what, 'name a file or a directory');
}
