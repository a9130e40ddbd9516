// A move that takes several writes first marks the old name. If a power cut leaves both, that tells them apart.
import { type Entry, isDirectory } from '../layout/entry.ts';
import { ACCESSED, CREATED, type Layout, MODIFIED, type TimeField } from '../layout/layout.ts';

/** The mark is an access time in 2107, the last year that a volume can store. */
export const MOVE_MARK_MS = 4.35e12;

export function hasMoveMark(layout: Layout, entry: Entry): boolean {
  return layout.getTime(entry, ACCESSED) > MOVE_MARK_MS - 1e9;
}

/** Whether two entries are one under two names. Any that differ by more than a move are damage of another kind. */
export function looksMoved(layout: Layout, a: Entry, b: Entry): boolean {
  if (!a.directory || !b.directory || a.first !== b.first || a.size !== b.size) return false;
  const sameTime = (field: TimeField): boolean => layout.getTime(a, field) === layout.getTime(b, field);
  return isDirectory(a) === isDirectory(b) && sameTime(CREATED) && sameTime(MODIFIED);
}
