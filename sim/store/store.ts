import { sdError } from '../../src/io/errors.ts';
import { runBlocking } from '../../src/io/run.ts';
import { declaredBlockCount } from '../../src/ports/image/extent.ts';

export const BLOCK_BYTES = 512;

/** A `BlockDevice` that answers at once. */
export interface SimStore {
  readonly blockCount: number;
  readonly readOnly?: boolean;
  read(block: number, into: Uint8Array): void;
  write(block: number, data: Uint8Array): void;
  /** Makes blocks read as zeros, faster than writing them would. */
  erase?(block: number, count: number): void;
}

/** Whether a store ends before its partitions or its one volume do, as an unfinished copy does. */
export function isCutShort(store: SimStore): boolean {
  try {
    return runBlocking(declaredBlockCount(store)) > store.blockCount;
  } catch {
    // A store that fails says so when the card reads it.
    return false;
  }
}

export function checkRange(blockCount: number, block: number, count: number): void {
  if (!Number.isInteger(count) || count < 0) {
    throw sdError('EINVAL', `a length must be whole blocks of ${BLOCK_BYTES} bytes, not ${count} blocks`);
  }
  if (!Number.isInteger(block) || block < 0 || block + count > blockCount) {
    throw sdError('EINVAL', `${count} blocks from block ${block} do not lie within ${blockCount} blocks`);
  }
}
