// Changed blocks reach the card in the order in which they were changed. So the code above is safe against a
// power cut if it makes its changes in a safe order, and a write that fails just stays in the queue.
import { readBlocks, writeBlocks } from '../card/blocks.ts';
import { DATA, METADATA, SLOT_SIZE, SLOTS_PER_BLOCK } from '../constants.ts';
import { fail } from '../errors.ts';
import { E } from '../globals.ts';
import { fat, type Page } from '../state.ts';

/** The block's page, which has no bytes if it is yet to be read. */
export function pageOf(block: number, kind: number): Page {
  let found = fat.pages[kind];
  if (!found || found.block !== block) {
    found = { block };
    if (fat.newest) {
      for (const page of fat.queue) if (page.block === block) found = page;
    }
    fat.pages[kind] = found;
  }
  return found;
}

/** Queues a page for the card. Call it before changing the page's bytes. */
export function edit(page: Page): void {
  if (page !== fat.newest) {
    // What is queued must go out as it is, ahead of the changes that were made since.
    const queued = fat.queue.indexOf(page);
    if (queued >= 0)
      fat.queue[queued] = Object.assign({}, page, { bytes: E.toUint8Array(page.bytes as Uint8Array) });
    fat.queue.push(page);
    fat.newest = page;
  }
  page.target = page.block;
}

/** The bytes of a block of a directory, the boot sector or FSInfo, queued and ready to be changed. */
export function change(block: number, kind?: number): Uint8Array {
  const page = pageOf(block, kind || METADATA);
  if (!page.bytes) page.bytes = readBlocks(block, 1);
  edit(page);
  return page.bytes;
}

/** Changes the bytes from `offset` on of the directory slot that `id` names. */
export function putSlot(id: number, offset: number, bytes: Uint8Array | string): void {
  const block = change(Math.floor(id / SLOTS_PER_BLOCK));
  block.set(E.toUint8Array(bytes), (id % SLOTS_PER_BLOCK) * SLOT_SIZE + offset);
}

/** Stores queued blocks until `keep` are left. In a job, only a call with `briefly` does so, and makes one attempt. */
export function flush(keep: number, briefly?: boolean): void {
  while (fat.queue[keep] && (briefly || !fat.inBackground)) {
    const page = fat.queue[0];
    if (writeBlocks(page.target as number, 1, page.bytes as Uint8Array, 0, briefly)) {
      // A block of the table goes to each copy of it in turn.
      if (page.mirrors && page.mirrors--) (page.target as number) += fat.tableBlocks;
      else if (fat.queue.shift() === fat.newest) fat.newest = undefined;
    }
    if (briefly) break;
  }
}

export function checkWritable(): void {
  if (fat.readOnlyBecause) fail('EROFS', fat.readOnlyBecause);
}

/** Sets or clears the mark by which the next mount knows that the volume was not closed. */
export function markInUse(inUse: number): void {
  if (fat.inUse !== inUse) {
    checkWritable();
    if (fat.flagsOffset) {
      const boot = change(fat.bootBlock, DATA);
      boot[fat.flagsOffset] = (boot[fat.flagsOffset] & 0xfe) | inUse;
    }
    fat.inUse = inUse;
  }
}
