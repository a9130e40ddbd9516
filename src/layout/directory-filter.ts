/** A segment is 8 KiB of a directory, which takes about 3 ms to read. No entry is longer. */
export const SEGMENT_SLOTS = 256;
/** What an index or a filter costs before it holds anything. */
export const OVERHEAD_BYTES = 512;
const WIDEST_ROW_BYTES = 512;
const BITS_PER_NAME = 5;
const ANY_GAP = 255;
/** A gap that starts this far before a removed entry is long enough for any name already. */
const LONGEST_NAME_SLOTS = 21;

export function hashKey(key: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  return hash;
}

function segmentOf(slot: number): number {
  return Math.floor(slot / SEGMENT_SLOTS);
}

/**
 * Says which segments of a directory may hold a name, or a gap. Each segment has a Bloom filter of its names, as
 * one row of bits. Halving the rows halves the memory, and only makes more segments worth a look.
 */
export class DirectoryFilter {
  /** The slot after the last entry that it has held. */
  end = 0;
  #rowBytes = WIDEST_ROW_BYTES;
  #rows = new Uint8Array(0);
  /** For each segment, no gap that starts in it is longer than this. */
  #longestGap = new Uint8Array(0);
  /** For each segment, how many slots a reader must pass over so as not to start inside an entry. */
  #overhang = new Uint16Array(0);

  get byteLength(): number {
    return OVERHEAD_BYTES + this.#rows.length + this.#longestGap.length + this.#overhang.byteLength;
  }

  get canHalve(): boolean {
    return this.#rowBytes > 1;
  }

  halve(): void {
    const old = this.#rows;
    const width = this.#rowBytes / 2;
    const rows = new Uint8Array(old.length / 2);
    for (let row = 0; row < rows.length; row += width) {
      for (let at = 0; at < width; at++) rows[row + at] = old[2 * row + at] | old[2 * row + width + at];
    }
    this.#rows = rows;
    this.#rowBytes = width;
  }

  /** The slots to read for a segment's entries: those that start from the first up to the second. */
  bounds(segment: number): [from: number, to: number] {
    return [segment * SEGMENT_SLOTS + this.#overhang[segment], (segment + 1) * SEGMENT_SLOTS];
  }

  /** The segments where an entry of this name may start. */
  segmentsWith(key: string): number[] {
    const rows = this.#rows;
    const bits = this.#bitsOf(hashKey(key));
    const segments: number[] = [];
    for (let segment = 0, row = 0; row < rows.length; segment++, row += this.#rowBytes) {
      let matched = 0;
      while (matched < BITS_PER_NAME && rows[row + (bits[matched] >> 3)] & (1 << (bits[matched] & 7)))
        matched++;
      if (matched === BITS_PER_NAME) segments.push(segment);
    }
    return segments;
  }

  /** The first segment where a gap of `count` slots may start, or -1. */
  segmentWithGap(count: number): number {
    return this.#longestGap.findIndex((longest) => longest >= count);
  }

  /** A segment turned out to have no gap of `count` slots. */
  lacksGap(segment: number, count: number): void {
    this.#longestGap[segment] = count - 1;
  }

  add(keys: string[], slot: number, end: number): void {
    this.take(slot, end);
    for (const key of keys) this.addHash(hashKey(key), slot);
  }

  take(slot: number, end: number): void {
    const last = segmentOf(end - 1);
    if (last >= this.#longestGap.length) this.#grow(last + 1 + (last >> 4));
    for (let from = this.end; from < slot; from = (segmentOf(from) + 1) * SEGMENT_SLOTS) {
      const segment = segmentOf(from);
      this.#longestGap[segment] = Math.max(this.#longestGap[segment], Math.min(ANY_GAP, slot - from));
    }
    for (let segment = segmentOf(slot) + 1; segment <= last; segment++)
      this.#overhang[segment] = Math.min(SEGMENT_SLOTS, end - segment * SEGMENT_SLOTS);
    this.end = Math.max(this.end, end);
  }

  /** For an entry that starts at `slot`, whose slots have been taken. */
  addHash(hash: number, slot: number): void {
    const row = segmentOf(slot) * this.#rowBytes;
    for (const bit of this.#bitsOf(hash)) this.#rows[row + (bit >> 3)] |= 1 << (bit & 7);
  }

  /** The name's bits stay, since others may share them, until `setNames`. */
  remove(_keys: string[], slot: number, end: number): void {
    const [first, last] = [segmentOf(slot), segmentOf(end - 1)];
    this.#longestGap.fill(ANY_GAP, segmentOf(Math.max(0, slot - LONGEST_NAME_SLOTS)), last + 1);
    this.#overhang[first] = Math.min(this.#overhang[first], slot % SEGMENT_SLOTS);
    if (last > first) this.#overhang[last] = 0;
  }

  /** Takes all the names that a segment has just been seen to hold, so that deleted ones do not pile up. */
  setNames(segment: number, keys: string[]): void {
    this.#rows.fill(0, segment * this.#rowBytes, (segment + 1) * this.#rowBytes);
    for (const key of keys) this.addHash(hashKey(key), segment * SEGMENT_SLOTS);
  }

  /** Each is the low bits of a number that does not depend on the width, so they stay true when it is halved. */
  #bitsOf(hash: number): number[] {
    const bits: number[] = [];
    for (let mixed = hash; bits.length < BITS_PER_NAME; ) {
      mixed = Math.imul(mixed ^ (mixed >>> 15), 0x9e3779b1) + 1;
      bits.push((mixed >>> 20) & (8 * this.#rowBytes - 1));
    }
    return bits;
  }

  #grow(segments: number): void {
    const grown = <T extends Uint8Array | Uint16Array>(old: T, larger: T): T => {
      larger.set(old);
      return larger;
    };
    this.#rows = grown(this.#rows, new Uint8Array(segments * this.#rowBytes));
    this.#longestGap = grown(this.#longestGap, new Uint8Array(segments));
    this.#overhang = grown(this.#overhang, new Uint16Array(segments));
  }
}
