const EMPTY = -1;
const REMOVED = -2;
const FIRST_CAPACITY = 16;
const MAX_LOAD = 0.75;

/** A hash table from 32-bit keys to one or more 31-bit values, in 8 bytes a cell: a quarter of a Map's cost. */
export class IntTable {
  #cells = new Int32Array(2 * FIRST_CAPACITY).fill(EMPTY);
  #count = 0;
  #occupied = 0;

  get byteLength(): number {
    return this.#cells.byteLength;
  }

  add(key: number, value: number): void {
    const capacity = this.#cells.length / 2;
    if (this.#occupied >= capacity * MAX_LOAD)
      this.#rehash(this.#count > capacity / 2 ? 2 * capacity : capacity);
    const cells = this.#cells;
    let at = this.#home(key);
    while (cells[at + 1] >= 0) at = (at + 2) & (cells.length - 1);
    if (cells[at + 1] === EMPTY) this.#occupied++;
    cells[at] = key;
    cells[at + 1] = value;
    this.#count++;
  }

  get(key: number): number[] {
    const cells = this.#cells;
    const values: number[] = [];
    for (let at = this.#home(key); cells[at + 1] !== EMPTY; at = (at + 2) & (cells.length - 1)) {
      if (cells[at] === (key | 0) && cells[at + 1] >= 0) values.push(cells[at + 1]);
    }
    return values;
  }

  /** Removes one value of `key`, or all of them. */
  remove(key: number, value?: number): void {
    const cells = this.#cells;
    for (let at = this.#home(key); cells[at + 1] !== EMPTY; at = (at + 2) & (cells.length - 1)) {
      const held = cells[at + 1];
      if (cells[at] !== (key | 0) || held < 0 || held !== (value ?? held)) continue;
      cells[at + 1] = REMOVED;
      this.#count--;
    }
  }

  forEach(visit: (key: number, value: number) => void): void {
    const cells = this.#cells;
    for (let at = 0; at < cells.length; at += 2) if (cells[at + 1] >= 0) visit(cells[at], cells[at + 1]);
  }

  /** Each key once, unsigned and in ascending order. */
  keys(): number[] {
    const keys = new Set<number>();
    this.forEach((key) => {
      keys.add(key >>> 0);
    });
    return [...keys].sort((a, b) => a - b);
  }

  #home(key: number): number {
    const mixed = Math.imul(key, 0x9e3779b1);
    return ((mixed ^ (mixed >>> 15)) << 1) & (this.#cells.length - 1);
  }

  #rehash(capacity: number): void {
    const old = this.#cells;
    this.#cells = new Int32Array(2 * capacity).fill(EMPTY);
    this.#count = 0;
    this.#occupied = 0;
    for (let at = 0; at < old.length; at += 2) if (old[at + 1] >= 0) this.add(old[at], old[at + 1]);
  }
}
