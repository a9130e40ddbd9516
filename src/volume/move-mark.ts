// A move that takes several writes first marks the old name. If a power cut leaves both, that tells them apart.
import { type Entry, isDirectory } from '../layout/entry.ts';
import { ACCESSED, CREATED, type Layout } from '../layout/layout.ts';

/** The mark is an access time in 2107, the last year that a volume can store. */
export const MOVE_MARK_MS = 4.35e12;

export function hasMoveMark(layout: Layout, entry: Entry): boolean {
  return layout.getTime(entry, ACCESSED) > MOVE_MARK_MS - 1e9;
}

/** Whether two entries are one under two names. Times and attributes may have been changed through either. */
export function looksMoved(layout: Layout, a: Entry, b: Entry): boolean {
  if (!a.directory || !b.directory || a.first !== b.first || a.size !== b.size) return false;
  if (isDirectory(a) !== isDirectory(b)) return false;
  return (
    hasMoveMark(layout, a) ||
    hasMoveMark(layout, b) ||
    layout.getTime(a, CREATED) === layout.getTime(b, CREATED)
  );
}
