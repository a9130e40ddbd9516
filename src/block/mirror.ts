const NONE: readonly number[] = [];

/** A run of blocks that is followed by copies of itself: the first FAT. */
export class Mirror {
  readonly start: number;
  readonly end: number;
  /** Whether a block holds what a power cut can leave, rather than what a driver would write. */
  readonly looksTorn: (block: number, bytes: Uint8Array) => boolean;
  /** The blocks that have been read from a copy, because they were unreadable or torn. */
  readonly bypassed = new Set<number>();
  readonly #copies: number;

  constructor(start = 0, blocks = 0, copies = 0, looksTorn: Mirror['looksTorn'] = () => false) {
    this.start = start;
    this.end = start + blocks;
    this.#copies = copies;
    this.looksTorn = looksTorn;
  }

  /** Where a block is repeated, if anywhere. */
  copiesOf(block: number): readonly number[] {
    if (block < this.start || block >= this.end) return NONE;
    const copies: number[] = [];
    for (let copy = 1; copy <= this.#copies; copy++) copies.push(block + copy * (this.end - this.start));
    return copies;
  }
}
