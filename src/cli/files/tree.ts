import type { Stats } from 'node:fs';

/** A file, or a directory with what is in it, on the card or on this computer. */
export interface Tree {
  /** Empty for a path that names no entry of its own, such as '/' or 'logs/.'. */
  name: string;
  path: string;
  stats: Stats;
  children: Tree[];
}

/** An entry and all below it, each directory before its content. */
export function flatten(entry: Tree): Tree[] {
  return [entry, ...entry.children.flatMap(flatten)];
}

/** Infinity if there is a pipe or a device among them. */
export function bytesIn(entries: Tree[]): number {
  const sizeOf = ({ stats, children }: Tree): number => {
    if (stats.isDirectory()) return bytesIn(children);
    return stats.isFile() ? stats.size : Number.POSITIVE_INFINITY;
  };
  return entries.reduce((sum, entry) => sum + sizeOf(entry), 0);
}
