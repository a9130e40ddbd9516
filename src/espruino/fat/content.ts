// The bytes of files. Whole blocks go around the cache, in as few commands as the chain allows.
import { readBlocks, writeBlocks } from '../card/blocks.ts';
import { BLOCK_SIZE, DATA } from '../constants.ts';
import { damaged } from '../errors.ts';
import { type Entry, fat } from '../state.ts';
import { edit, flush, pageOf } from './cache.ts';
import { locate, SHORT_CHAIN } from './table.ts';

/**
 * Moves bytes to or from clusters that the entry owns. A write fills any gap before `position` with zeros, and
 * changes the size last, so that a call which fails exposes no stale bytes.
 */
export function transfer(entry: Entry, position: number, bytes: Uint8Array, writing?: boolean): void {
  const end = position + bytes.length;
  let at = writing && position > entry.size ? entry.size : position;
  while (at < end) {
    const offset = at % BLOCK_SIZE;
    const index = (at - offset) / BLOCK_SIZE;
    const block = locate(entry, index);
    const left = (at < position ? position : end) - at;
    if (!block) damaged(SHORT_CHAIN);

    if (!offset && left >= BLOCK_SIZE && at >= position && !fat.inBackground) {
      const wanted = left >>> 9;
      let count = fat.clusterBlocks - (index % fat.clusterBlocks);
      while (count < wanted) {
        const next = locate(entry, index + count);
        if (next !== block + count) break;
        count += fat.clusterBlocks;
      }
      if (count > wanted) count = wanted;
      const run = bytes.subarray(at - position, at - position + count * BLOCK_SIZE);
      flush(0);
      if (writing) {
        fat.pages[DATA] = { block: -1 };
        count = writeBlocks(block, run, count);
      } else readBlocks(block, run);
      at += count * BLOCK_SIZE;
      continue;
    }

    const count = left < BLOCK_SIZE - offset ? left : BLOCK_SIZE - offset;
    const page = pageOf(block, DATA);
    if (writing && page !== fat.newest) flush(0);
    // A block that starts past the end of the file has nothing to keep.
    if (!page.bytes)
      page.bytes = writing && !offset && at >= entry.size ? new Uint8Array(BLOCK_SIZE) : readBlocks(block);
    if (writing) {
      edit(page);
      page.owner = entry;
      page.start = at - offset;
      page.bytes.set(
        at < position ? new Uint8Array(count) : bytes.subarray(at - position, at - position + count),
        offset,
      );
    } else bytes.set(page.bytes.subarray(offset, offset + count), at - position);
    at += count;
  }
  if (writing && end > entry.size) entry.size = end;
}
