// The bytes of files. Whole blocks go around the cache, in as few commands as the chain allows.
import { readBlocks, writeBlocks } from '../card/blocks.ts';
import { BLOCK_SIZE, DATA, WORDS_PER_BLOCK } from '../constants.ts';
import { failAsDamaged } from '../errors.ts';
import { type Entry, fat, type Page } from '../state.ts';
import { edit, flush, pageOf } from './cache.ts';
import { locate } from './table.ts';

/**
 * Moves `length` bytes to or from clusters that the entry owns. A write fills any gap before `position` with
 * zeros, and changes the size last, so that a call which fails exposes no stale bytes.
 */
export function transfer(
  entry: Entry,
  position: number,
  bytes: Uint8Array,
  length: number,
  writing?: boolean,
): void {
  const end = position + length;
  let at = writing && position > entry.fileSize ? entry.fileSize : position;
  while (at < end) {
    const offset = at % BLOCK_SIZE;
    const index = at >>> 9;
    const block = locate(entry, index);
    const from = at - position;
    let count = from < 0 ? -from : end - at;
    if (!block) failAsDamaged();

    // A read is copied by words, so it must start on one.
    if (
      !offset &&
      from >= 0 &&
      count >= BLOCK_SIZE &&
      (writing ? !fat.inBackground : !((bytes.byteOffset + from) & 3))
    ) {
      let blocks = fat.clusterBlocks - (index % fat.clusterBlocks);
      count >>= 9;
      while (blocks < count && locate(entry, index + blocks) === block + blocks) blocks += fat.clusterBlocks;
      const inRun = blocks;
      if (blocks > count) blocks = count;
      if (fat.newest) flush(0);
      if (writing) {
        fat.pages[DATA] = 0 as unknown as Page;
        const rest = from ? bytes.subarray(from) : bytes;
        let stored = 0;
        while (!stored) stored = writeBlocks(block, blocks, rest, 1);
        blocks = stored;
      } else {
        const words = new Uint32Array(bytes.buffer, bytes.byteOffset + from, blocks * WORDS_PER_BLOCK || 1);
        readBlocks(block, blocks, words);
      }
      at += blocks * BLOCK_SIZE;
      entry.runBlock = block + blocks;
      entry.runBlocks = inRun - blocks;
    } else {
      const page = pageOf(block, DATA);
      if (count > BLOCK_SIZE - offset) count = BLOCK_SIZE - offset;
      if (writing && page !== fat.newest) flush(0);
      // A block that starts past the end of the file has nothing to keep.
      if (!page.bytes)
        page.bytes = !offset && at >= entry.fileSize ? new Uint8Array(BLOCK_SIZE) : readBlocks(block, 1);
      if (writing) {
        edit(page);
        page.bytes.set(from < 0 ? new Uint8Array(count) : bytes.subarray(from, from + count), offset);
      } else bytes.set(page.bytes.subarray(offset, offset + count), from);
      at += count;
      entry.runBlocks = 0;
    }
  }
  if (writing && end > entry.fileSize) entry.fileSize = end;
}
