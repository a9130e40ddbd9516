import type { Attributes } from '../../index.ts';
import { childPath } from '../files/card-paths.ts';
import { readCardTree } from '../files/card-tree.ts';
import { flatten, type Tree } from '../files/tree.ts';
import { expandPaths } from '../files/wildcards.ts';
import type { Session } from '../session.ts';
import { table } from '../terminal.ts';
import { showBytes, showTime } from '../units.ts';

export interface ListFlags {
  long?: boolean;
  humanReadable?: boolean;
  directory?: boolean;
  recursive?: boolean;
  sort?: keyof typeof ORDERS;
  json?: boolean;
}

interface Listed {
  name: string;
  path: string;
  type: 'file' | 'directory';
  size: number;
  mtime: Date;
  attributes: Attributes;
}

const ORDERS = {
  time: (a: Listed, b: Listed): number => b.mtime.getTime() - a.mtime.getTime(),
  size: (a: Listed, b: Listed): number => b.size - a.size,
};

function letters({ type, attributes: { readOnly, hidden, system, archive } }: Listed): string {
  return [type === 'directory', readOnly, hidden, system, archive]
    .map((on, i) => (on ? 'drhsa'[i] : '-'))
    .join('');
}

function row(item: Listed, shown: string, { long, humanReadable }: ListFlags): string[] {
  const label = item.type === 'directory' ? childPath(shown, '') : shown;
  const size = humanReadable ? showBytes(item.size) : String(item.size);
  return long ? [letters(item), size, showTime(item.mtime), label] : [label];
}

export async function ls(session: Session, patterns: string[], flags: ListFlags): Promise<void> {
  const found: { item: Listed; shown: string }[] = [];
  const levels = flags.directory ? 0 : flags.recursive ? Number.POSITIVE_INFINITY : 1;
  await session.withVolume('read', async (volume) => {
    const add = async ({ name, path, stats }: Tree, shown: string): Promise<void> => {
      const type = stats.isDirectory() ? 'directory' : 'file';
      const attributes = await volume.getAttributes(path);
      found.push({ item: { name, path, type, size: stats.size, mtime: stats.mtime, attributes }, shown });
    };
    for (const path of await expandPaths(session, volume, patterns.length > 0 ? patterns : ['/'])) {
      await session.attempt(async () => {
        const top = await readCardTree(session, volume, path, levels);
        if (!top.stats.isDirectory() || levels === 0) return add(top, path);
        const isOnlyOne = patterns.length <= 1 && path === (patterns[0] ?? '/');
        // A directory that a wildcard found is named too, or an empty one would not show at all.
        if (!patterns.includes(path) && !isOnlyOne) await add(top, path);
        const skipped = isOnlyOne ? childPath(path, '').length : 0;
        for (const entry of flatten(top).slice(1)) await add(entry, entry.path.slice(skipped));
      });
    }
  });
  const { sort, json } = flags;
  if (sort) found.sort((a, b) => ORDERS[sort](a.item, b.item));
  if (json) return session.terminal.printJson(found.map(({ item }) => item));
  const rows = found.map(({ item, shown }) => row(item, shown, flags));
  await session.terminal.print(table(rows, [1]));
}
