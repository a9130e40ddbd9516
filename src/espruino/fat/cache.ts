// Changed blocks reach the card in the order in which they were changed. So the code above is safe against a
// power cut if it makes its changes in a safe order, and a write that fails just stays in the queue.
import { readBlocks, writeBlocks } from '../card/blocks.ts';
import { DIRECTORY_BLOCK } from '../constants.ts';
import { fail } from '../errors.ts';
import { E } from '../platform.ts';
import { fat, type Page } from '../state.ts';

/** The block's page, which has no bytes if it is yet to be read. */
export function pageOf(block: number, kind: number): Page {
  if (fat.pages[kind].block !== block) {
    fat.pages[kind] = { block };
    for (const page of fat.queue) if (page.block === block) fat.pages[kind] = page;
  }
  return fat.pages[kind];
}

/** Queues a page for the card. Call it before changing the page's bytes. */
export function edit(page: Page): void {
  if (page === fat.newest) return;
  // What is queued must go out as it is, ahead of the changes that were made since.
  const queued = fat.queue.indexOf(page);
  if (queued >= 0) {
    fat.queue[queued] = {
      block: page.block,
      bytes: E.toUint8Array(page.bytes as Uint8Array),
      mirrors: page.mirrors,
    };
  }
  fat.queue.push(page);
  fat.newest = page;
}

/** The bytes of a block of a directory, the boot sector or FSInfo. */
export function load(block: number, toChange?: boolean): Uint8Array {
  const page = pageOf(block, DIRECTORY_BLOCK);
  if (!page.bytes) page.bytes = readBlocks(block);
  if (toChange) edit(page);
  return page.bytes;
}

/** Stores queued blocks until `keep` are left. `briefly` makes one attempt, and does not wait for a slow card. */
export function flush(keep: number, briefly?: boolean): void {
  while (fat.queue.length > keep && (briefly || !fat.inBackground)) {
    const page = fat.queue[0];
    const copy = page.mirrors === undefined ? 0 : fat.mirrors - page.mirrors;
    if (writeBlocks(page.block + copy * fat.tableBlocks, page.bytes as Uint8Array, 1, briefly)) {
      if (page.mirrors) page.mirrors--;
      else fat.queue.shift();
    }
    if (!fat.queue.length) fat.newest = undefined;
    if (briefly) break;
  }
}

export function checkWritable(): void {
  if (fat.readOnlyBecause) fail('EROFS', fat.readOnlyBecause);
}

/** Sets or clears the mark by which the next mount knows that the volume was not closed. */
export function markInUse(inUse: boolean): void {
  if (fat.inUse === inUse) return;
  checkWritable();
  if (fat.flagsOffset) {
    const boot = load(fat.bootBlock, true);
    boot[fat.flagsOffset] = (boot[fat.flagsOffset] & 0xfe) | +inUse;
  }
  fat.inUse = inUse;
}
