import { IntTable } from '../io/int-table.ts';

const OVERHEAD_BYTES = 512;

function hashKey(key: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  return hash;
}

/** One directory's names, as hashes, and which of its slots are taken. */
export class DirectoryIndex {
  /** How much of the directory it was read from, for its owner to keep. */
  reach = 0;
  /** Why some of the directory is not in it, if some is not. */
  unread: unknown;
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
      if (at >= start && this.#taken[at >> 3] & (1 << (at & 7))) start = place(at + 1);
    }
    this.#gapHints[count] = start;
    return start;
  }
}
