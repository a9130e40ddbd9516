import { BLOCK_SIZE } from '../../block/device.ts';
import type { Operation } from '../../io/operation.ts';
import { type Entry, isDirectory } from '../../layout/entry.ts';
import type { Layout } from '../../layout/layout.ts';
import type { Inspector } from './survey.ts';

export function* endChain(layout: Layout, entry: Entry, last: number): Operation {
  layout.chains.forget(entry);
  if (last && !entry.contiguous) yield* layout.table.setLink(last, layout.table.endMark);
}

/** Makes an entry's size fit `length` clusters. A directory with none left is removed. */
export function* cutEntry({ layout, sizedDirectories }: Inspector, entry: Entry, length: number): Operation {
  if (!entry.directory) return;
  if (isDirectory(entry) && !length) return yield* layout.remove(entry);
  if (isDirectory(entry) && !sizedDirectories) return;
  const size = Math.min(entry.size, length * layout.clusterBlocks * BLOCK_SIZE);
  const unwritten = Math.max(0, (entry.unwritten ?? 0) - (entry.size - size));
  yield* layout.update({ ...entry, size, unwritten, clusters: length, first: length && entry.first });
}
