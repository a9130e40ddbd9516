import { sdError } from '../../src/io/errors.ts';
import { BLOCK_BYTES, type SimStore } from '../store/store.ts';
import type { QuirkSet } from './quirk-set.ts';

const ERASE_STEP_BLOCKS = 2048;

/** The memory behind a card's controller, honest or not. An error of the store itself reaches the host as it is. */
export class Flash {
  readonly #store: SimStore;
  readonly #quirks: QuirkSet;
  /** What a counterfeit still remembers of the blocks that it lacks, oldest first. */
  readonly #cache = new Map<number, Uint8Array>();

  constructor(store: SimStore, quirks: QuirkSet) {
    this.#store = store;
    this.#quirks = quirks;
  }

  read(block: number, into: Uint8Array): void {
    const place = this.#place(block);
    const cached = place === undefined ? this.#cache.get(block) : undefined;
    if (cached) into.set(cached);
    else if (place === undefined || place >= this.#store.blockCount) into.fill(0);
    else expectDone(this.#store.read(place, into));
  }

  /** Returns false for a block past the end of the store, which rounding the card's size up has added. */
  write(block: number, data: Uint8Array): boolean {
    if (this.#quirks.settings.wornOut && this.#quirks.use('wornOut')) return true;
    const place = this.#place(block);
    if (place === undefined) this.#remember(block, data);
    else if (place >= this.#store.blockCount) return false;
    else expectDone(this.#store.write(place, data));
    return true;
  }

  erase(block: number, count: number, toOnes: boolean): void {
    if (this.#quirks.use('wornOut')) return;
    const store = this.#store;
    const real = this.#quirks.settings.counterfeit?.realBlocks ?? store.blockCount;
    const end = Math.min(block + count, store.blockCount, real);
    if (end <= block) return;
    if (store.erase && !toOnes) {
      expectDone(store.erase(block, end - block));
      return;
    }
    const blank = new Uint8Array(Math.min(ERASE_STEP_BLOCKS, count) * BLOCK_BYTES).fill(toOnes ? 0xff : 0);
    for (let at = block; at < end; at += ERASE_STEP_BLOCKS) {
      expectDone(store.write(at, blank.subarray(0, (end - at) * BLOCK_BYTES)));
    }
  }

  losePower(): void {
    this.#cache.clear();
  }

  #place(block: number): number | undefined {
    const fake = this.#quirks.settings.counterfeit;
    if (!fake) return block;
    const place = fake.wrapBlocks ? block % fake.wrapBlocks : block;
    if (place !== block || place >= fake.realBlocks) this.#quirks.note('counterfeit');
    return place < fake.realBlocks ? place : undefined;
  }

  #remember(block: number, data: Uint8Array): void {
    this.#cache.delete(block);
    this.#cache.set(block, data.slice());
    for (const oldest of this.#cache.keys()) {
      if (this.#cache.size <= (this.#quirks.settings.counterfeit?.cacheBlocks ?? 0)) break;
      this.#cache.delete(oldest);
    }
  }
}

function expectDone(result: unknown): void {
  if (!(result instanceof Promise)) return;
  result.catch(() => {});
  throw sdError('EINVAL', "a simulated card's store returned a promise", 'give it a blocking device');
}
