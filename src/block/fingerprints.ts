import { IntTable } from '../io/int-table.ts';
import { BLOCK_SIZE } from './device.ts';

const FIRST_LIMIT_BYTES = 16384;

function hashBlock(bytes: Uint8Array, offset: number): number {
  let hash = 0;
  for (let at = offset; at < offset + BLOCK_SIZE; at += 4) {
    const word = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    hash = Math.imul(hash ^ word, 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash >>> 1;
}

/**
 * What metadata blocks held when they were last seen, to tell whether a card was changed while it was out.
 * Blocks that no longer matter are forgotten, so neither memory nor the comparison grows with a mount's age.
 */
export class Fingerprints {
  /** Picks, out of `blocks`, those that still matter. */
  select = (blocks: number[]): number[] => blocks;
  #table = new IntTable();
  #limitBytes = FIRST_LIMIT_BYTES;

  /** The blocks to compare, in order. */
  blocks(): number[] {
    const old = this.#table;
    const blocks = this.select(old.keys());
    this.#table = new IntTable();
    for (const block of blocks) for (const hash of old.get(block)) this.#table.add(block, hash);
    this.#limitBytes = Math.max(FIRST_LIMIT_BYTES, 2 * this.#table.byteLength);
    return blocks;
  }

  /** The card is known to hold `bytes`. */
  record(block: number, bytes: Uint8Array): void {
    if (this.#table.byteLength > this.#limitBytes) this.blocks();
    this.forget(block, bytes);
    for (let at = 0; at < bytes.length; at += BLOCK_SIZE) this.#add(block + at / BLOCK_SIZE, bytes, at);
  }

  /** A write of `bytes` failed, so the card may hold them or what it had. */
  allow(block: number, bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; at += BLOCK_SIZE) {
      const known = this.#table.get(block + at / BLOCK_SIZE);
      if (known.length > 0 && !known.includes(hashBlock(bytes, at)))
        this.#add(block + at / BLOCK_SIZE, bytes, at);
    }
  }

  forget(block: number, bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; at += BLOCK_SIZE) this.#table.remove(block + at / BLOCK_SIZE);
  }

  matches(block: number, bytes: Uint8Array): boolean {
    for (let at = 0; at < bytes.length; at += BLOCK_SIZE) {
      if (!this.#table.get(block + at / BLOCK_SIZE).includes(hashBlock(bytes, at))) return false;
    }
    return true;
  }

  #add(block: number, bytes: Uint8Array, offset: number): void {
    this.#table.add(block, hashBlock(bytes, offset));
  }
}
