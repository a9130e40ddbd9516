// A power cut during a move can leave a file or directory under two names that share its clusters. The old name
// then has an access date in 2107. Neither name may free or overwrite those clusters.
import type { SdError } from '../api.d.ts';
import { AT_ACCESSED_DATE, AT_ATTRIBUTES, BLOCK_SIZE, DIRECTORY } from '../constants.ts';
import { fail } from '../errors.ts';
import { type Entry, fat } from '../state.ts';
import { adopt, newUnnamed } from './commit.ts';
import { transfer } from './content.ts';
import { decodeRecord } from './record.ts';
import { nextBlock, nextRecord, startSearch } from './search.ts';
import { locate, reserve } from './table.ts';

/**
 * The date's high byte is enough, whatever time zone the mark was made in.
 * @inline
 */
function hasMark(record: string): boolean {
  return record[AT_ACCESSED_DATE + 1] === '\xff';
}

/**
 * Whether another name may have this entry's clusters. Call it before freeing them, since `cutChain` goes by the
 * list that it makes. Appending harms no other name, unless both are appended to; so with `appending` only the
 * old name counts, and a logger's start needs no search.
 */
export function isShared(entry: Entry, appending?: unknown): unknown {
  if (!fat.suspect || !entry.first) return false;
  if (appending) return hasMark(entry.record);
  if (!fat.halfMoved) {
    // A directory that has two names is listed with a minus sign too.
    const halfMoved: number[] = [];
    const directories: number[] = [];
    let search = startSearch(fat.root);
    let searched = 0;
    while (!search.ended) {
      const record = nextRecord(search);
      if (!record) {
        try {
          nextBlock(search);
        } catch (error) {
          if ((error as SdError).code !== 'EUCLEAN') throw error;
          search.ended = true;
        }
      } else if (hasMark(record) || record.charCodeAt(AT_ATTRIBUTES) & DIRECTORY) {
        const child = decodeRecord(record);
        if (hasMark(record)) halfMoved.push(child.first);
        if (child.isFolder && directories.includes(child.first)) halfMoved.push(-child.first);
        else if (child.isFolder && child.first) directories.push(child.first);
      }
      if (search.ended && directories[searched])
        search = startSearch({ first: directories[searched++] } as Entry);
    }
    fat.halfMoved = halfMoved;
  }
  for (let above = entry.parent; above && above.parent; above = above.parent) {
    if (fat.halfMoved.includes(-above.first)) fail('EUCLEAN', above.fileName + ' is half moved');
  }
  return fat.halfMoved.includes(entry.first);
}

/**
 * Gives a file a copy of its first `size` bytes, and leaves the clusters that it had to the other name.
 * @rare
 */
export function unshare(entry: Entry, size: number): void {
  const unnamed = newUnnamed(0);
  const buffer = new Uint8Array(BLOCK_SIZE);
  reserve(unnamed, size);
  while (unnamed.fileSize < size) {
    const length = Math.min(BLOCK_SIZE, size - unnamed.fileSize);
    // Walking the chains from here takes less stack than from within `transfer`.
    locate(entry, unnamed.fileSize >>> 9);
    locate(unnamed, unnamed.fileSize >>> 9);
    transfer(entry, unnamed.fileSize, buffer, length);
    transfer(unnamed, unnamed.fileSize, buffer, length, true);
  }
  adopt(entry, unnamed);
  unnamed.clusters = 0;
}
