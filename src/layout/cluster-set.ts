const PAGE_BITS = 15;
const PAGE_MASK = (1 << PAGE_BITS) - 1;

/** A bit for each cluster, in pages that are made when first needed. */
export class ClusterSet {
  size = 0;
  readonly #pages: (Uint8Array | undefined)[] = [];

  has(cluster: number): boolean {
    const page = this.#pages[cluster >>> PAGE_BITS];
    return page !== undefined && (page[(cluster & PAGE_MASK) >> 3] & (1 << (cluster & 7))) !== 0;
  }

  add(cluster: number): void {
    if (this.has(cluster)) return;
    const page = this.#pages[cluster >>> PAGE_BITS] ?? new Uint8Array(1 << (PAGE_BITS - 3));
    this.#pages[cluster >>> PAGE_BITS] = page;
    page[(cluster & PAGE_MASK) >> 3] |= 1 << (cluster & 7);
    this.size++;
  }

  *[Symbol.iterator](): IterableIterator<number> {
    for (const [index, page] of this.#pages.entries()) {
      for (let byte = 0; page && byte < page.length; byte++) {
        for (let bit = 0; page[byte] >> bit; bit++) {
          if (page[byte] & (1 << bit)) yield index * 2 ** PAGE_BITS + byte * 8 + bit;
        }
      }
    }
  }
}
