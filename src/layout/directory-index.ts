import { IntTable } from '../io/int-table.ts';
import { DirectoryFilter, hashKey, OVERHEAD_BYTES } from './directory-filter.ts';

/** One directory's names, as hashes, and which of its slots are taken. */
export class DirectoryIndex {
  /** The slot after the last entry that it has held. */
  end = 0;
  readonly #slotsByHash = new IntTable();
  #taken = new Uint8Array(16);
  /** For each length of gap, a slot before which there is none. */
  readonly #gapHints: number[] = [];

  get byteLength(): number {
    return OVERHEAD_BYTES + this.#slotsByHash.byteLength + this.#taken.length;
  }

  /** The first slots of the entries that may have this name. */
  candidates(key: string): number[] {
    return this.#slotsByHash.get(hashKey(key));
  }

  add(keys: string[], slot: number, end: number): void {
    for (const key of keys) this.#slotsByHash.add(hashKey(key), slot);
    if (end > this.#taken.length * 8) {
      const grown = new Uint8Array(Math.ceil(end / 4));
      grown.set(this.#taken);
      this.#taken = grown;
    }
    for (let at = slot; at < end; at++) this.#taken[at >> 3] |= 1 << (at & 7);
    if (end > this.end) this.end = end;
  }

  remove(keys: string[], slot: number, end: number): void {
    for (const key of keys) this.#slotsByHash.remove(hashKey(key), slot);
    for (let at = slot; at < end; at++) this.#taken[at >> 3] &= ~(1 << (at & 7));
    this.#gapHints.forEach((hint, count) => {
      this.#gapHints[count] = Math.max(0, Math.min(hint, slot - count));
    });
  }

  /** `place` moves a start on to where the format allows it. */
  findGap(count: number, place: (slot: number) => number): number {
    let start = place(this.#gapHints[count] ?? 0);
    for (let at = start; at < start + count && at < this.#taken.length * 8; at++) {
      if (at >= start && this.#isTaken(at)) start = place(at + 1);
    }
    this.#gapHints[count] = start;
    return start;
  }

  /** The same knowledge, less exact and in less memory. */
  toFilter(): DirectoryFilter {
    const filter = new DirectoryFilter();
    const startsName = new Uint8Array(this.end);
    this.#slotsByHash.forEach((_hash, slot) => {
      startsName[slot] = 1;
    });
    // An entry without a name goes with the one before it, since no search needs to read it.
    for (let slot = 0, end = 1; slot < this.end; slot = end++) {
      if (!this.#isTaken(slot)) continue;
      while (this.#isTaken(end) && !startsName[end]) end++;
      filter.take(slot, end);
    }
    this.#slotsByHash.forEach((hash, slot) => {
      filter.addHash(hash, slot);
    });
    return filter;
  }

  #isTaken(slot: number): boolean {
    return (this.#taken[slot >> 3] & (1 << (slot & 7))) !== 0;
  }
}
