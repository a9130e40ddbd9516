// A power cut during a move can leave a file or directory under two names that share its clusters. The old name
// then has an access date in 2107. Neither name may free or overwrite those clusters.
import { ACCESSED_DATE, BLOCK_SIZE, DIRECTORY, LEAVING_DATE } from '../constants.ts';
import { fail } from '../errors.ts';
import { type Entry, fat } from '../state.ts';
import { hold } from './commit.ts';
import { transfer } from './content.ts';
import { blankEntry, touch } from './record.ts';
import { scan } from './search.ts';
import { reserve } from './table.ts';

/** Any date from here on is the mark, whatever time zone it was made in. */
const EARLIEST_MARK = LEAVING_DATE - 6;

/**
 * Whether another name may have this entry's clusters. Appending harms no other name, unless that was appended
 * to first; so with `appending`, only the old name counts, and a logger's start needs no search.
 */
export function isShared(entry: Entry, appending?: boolean): boolean {
  if (!fat.suspect) return false;
  if (appending) return !!entry.size && entry.record[ACCESSED_DATE] >= EARLIEST_MARK;
  if (!fat.halfMoved) {
    // A directory that has two names is listed with a minus sign.
    const halfMoved: number[] = [];
    const directories = [fat.root.first];
    const visit = (_: unknown, child: Entry): void => {
      if (child.record[ACCESSED_DATE] >= EARLIEST_MARK && child.first) halfMoved.push(child.first);
      if (!(child.attributes & DIRECTORY) || child.first < 2 || child.first > fat.lastCluster) return;
      if (directories.includes(child.first)) halfMoved.push(-child.first);
      else directories.push(child.first);
    };
    let at = 0;
    while (at < directories.length) {
      scan({ directory: at ? ({ first: directories[at] } as Entry) : fat.root, visit });
      at++;
    }
    fat.halfMoved = halfMoved;
  }
  for (let above = entry.parent; above; above = above.parent) {
    if (fat.halfMoved.includes(-above.first)) fail('EUCLEAN', above.name + ' is half moved: repair the card');
  }
  return fat.halfMoved.includes(entry.first);
}

/** Gives a file the content of a nameless draft, which gets the old content for `settle` to free. */
export function adopt(entry: Entry, draft: Entry, shared: boolean): void {
  const first = entry.first;
  const clusters = entry.clusters;
  entry.first = draft.first;
  entry.clusters = draft.clusters;
  entry.size = draft.size;
  draft.first = first;
  draft.clusters = shared ? 0 : clusters;
  entry.cursor = draft.cursor = 0;
  touch(entry);
  hold(entry);
}

/** Gives a file a copy of its first `size` bytes, and leaves the clusters that it had to the other name. */
export function unshare(entry: Entry, size: number): void {
  const draft = blankEntry(0);
  const buffer = new Uint8Array(BLOCK_SIZE);
  hold(draft);
  reserve(draft, size);
  while (draft.size < size) {
    const part = buffer.subarray(0, Math.min(BLOCK_SIZE, size - draft.size));
    transfer(entry, draft.size, part);
    transfer(draft, draft.size, part, true);
  }
  adopt(entry, draft, true);
}
