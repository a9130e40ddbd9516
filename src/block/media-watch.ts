import { sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { BLOCK_SIZE } from './device.ts';
import { Fingerprints } from './fingerprints.ts';
import { PROTECTIVE_TYPE } from './gpt.ts';
import { tryBlocks } from './identify.ts';
import { parseMbr } from './mbr.ts';
import type { RemovableView } from './removable.ts';

const COMPARED_BLOCKS = 32;
/** An MBR, and the GPT header that holds its entries' CRC. */
const TABLE_BLOCKS = 2;

/** Takes a pulled card back, but only if nothing that the volume relies on has changed. */
export class MediaWatch {
  readonly fingerprints = new Fingerprints();
  /** True from when the card is found missing until it has been found unchanged. */
  missing = false;
  /** Set when the card has come back. Only the fingerprinted blocks are known to be as they were. */
  returned = false;
  readonly #card: RemovableView;
  readonly #start: number;
  #unverified = false;
  /** The blocks that say where the volume lies. A new table can leave the old volume's own blocks in place. */
  #table: Uint8Array | undefined;
  #change: string | undefined;

  constructor(card: RemovableView, start: number) {
    this.#card = card;
    this.#start = start;
  }

  /** True if nothing cached should be used before `confirm`. */
  get mayHaveChanged(): boolean {
    return this.missing || this.returned || this.#card.mayHaveMoved;
  }

  /** Fails with ENOMEDIUM or ESTALE unless the card is there, as the volume left it. */
  *confirm(): Operation {
    this.missing = true;
    if (!this.#change) {
      if (yield this.#card.reconnect()) this.#unverified = true;
      if (this.#unverified) this.#change = yield* this.#findChange();
    }
    if (this.#change) throw sdError('ESTALE', this.#change, 'close this volume and mount it again');
    this.returned ||= this.#unverified;
    this.#unverified = false;
    this.missing = false;
  }

  *rememberPartitionTable(): Operation {
    if (this.#start > 0) this.#table ??= yield* this.#readTable();
  }

  *#readTable(): Operation<Uint8Array> {
    const bytes = new Uint8Array(Math.min(this.#start, TABLE_BLOCKS) * BLOCK_SIZE);
    for (let block = 0; block * BLOCK_SIZE < bytes.length; block++) {
      // Only a GPT has anything in block 1. An unreadable block counts as zeros.
      if (block > 0 && !parseMbr(bytes).some(({ typeByte }) => typeByte === PROTECTIVE_TYPE)) break;
      bytes.set((yield* tryBlocks(this.#card, block)) ?? [], block * BLOCK_SIZE);
    }
    return bytes;
  }

  *#findChange(): Operation<string | undefined> {
    const blocks = this.fingerprints.blocks();
    if (this.#table && Buffer.compare(yield* this.#readTable(), this.#table) !== 0) {
      return 'the card was partitioned anew while it was out';
    }
    const buffer = new Uint8Array(COMPARED_BLOCKS * BLOCK_SIZE);
    for (let at = 0; at < blocks.length; ) {
      let count = 1;
      while (count < COMPARED_BLOCKS && blocks[at + count] === blocks[at] + count) count++;
      const bytes = buffer.subarray(0, count * BLOCK_SIZE);
      yield this.#card.read(this.#start + blocks[at], bytes);
      if (!this.fingerprints.matches(blocks[at], bytes)) return 'the card was changed while it was out';
      at += count;
    }
    return undefined;
  }
}
