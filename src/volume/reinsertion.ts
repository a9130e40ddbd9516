// A card that has been out may have been changed. What the volume cannot do without is compared with its
// fingerprints. Everything else that the volume knew is dropped, and read again when it is needed.
import type { Operation } from '../io/operation.ts';
import { type Entry, SLOTS_PER_BLOCK } from '../layout/entry.ts';
import { type Layout, UNKNOWN } from '../layout/layout.ts';

/**
 * Keeps the cached blocks, the boot region, and the blocks that name `entries` and their directories. Those
 * stand for the entries' chains too: a change to a file shows in its entry, and a repair in the boot sector's mark.
 */
export function blocksReliedOn(layout: Layout, entries: Entry[], blocks: number[]): number[] {
  const naming = new Set<number>();
  for (const first of entries) {
    for (let entry: Entry | undefined = first; entry; entry = entry.directory) {
      naming.add(Math.floor(entry.id / SLOTS_PER_BLOCK));
    }
  }
  const { cache, table } = layout;
  return blocks.filter((block) => block < table.start || naming.has(block) || cache.holdsMetadata(block));
}

/** Fails unless the card is there, as the volume left it. To be called between operations only. */
export function* confirmCard(layout: Layout): Operation {
  const { media } = layout.cache.disk;
  if (!media) return;
  yield* media.confirm();
  if (!media.returned) return;
  media.returned = false;
  layout.cache.dropCleanData();
  layout.search.forgetAll();
  layout.chains.forgetAll();
  // Only FAT32 stores the count, where a change to it would have shown.
  if (layout.type !== 'fat32') layout.freeCount = UNKNOWN;
}
