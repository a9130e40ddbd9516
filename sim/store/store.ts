import { sdError } from '../../src/io/errors.ts';

export const BLOCK_BYTES = 512;

/** A `BlockDevice` that answers at once. */
export interface SimStore {
  readonly blockCount: number;
  readonly readOnly?: boolean;
  /** True if it holds only the start of a card, as an unfinished copy does. */
  readonly cutShort?: boolean;
  read(block: number, into: Uint8Array): void;
  write(block: number, data: Uint8Array): void;
  /** Makes blocks read as zeros, faster than writing them would. */
  erase?(block: number, count: number): void;
}

export function checkRange(blockCount: number, block: number, count: number): void {
  if (!Number.isInteger(count) || count < 0) {
    throw sdError('EINVAL', `a length must be whole blocks of ${BLOCK_BYTES} bytes, not ${count} blocks`);
  }
  if (!Number.isInteger(block) || block < 0 || block + count > blockCount) {
    throw sdError('EINVAL', `${count} blocks from block ${block} do not lie within ${blockCount} blocks`);
  }
}
