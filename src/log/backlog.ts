import { LINE_FEED } from './lines.ts';

const FIRST_CAPACITY = 4096;

/** Records from the front of the backlog, to be stored by one write. */
export interface Batch {
  data: Buffer;
  records: number;
}

/** The records that are not on the card yet, oldest first. They are copied, and lie side by side. */
export class Backlog {
  #buffer = Buffer.alloc(FIRST_CAPACITY);
  /** Where each record ends, and the day on which it was written. */
  #ends: number[] = [];
  #days: number[] = [];

  get records(): number {
    return this.#ends.length;
  }

  get bytes(): number {
    return this.#ends.at(-1) ?? 0;
  }

  get first(): { bytes: number; day: number; isLine: boolean } {
    const bytes = this.#ends[0];
    return { bytes, day: this.#days[0], isLine: this.#buffer[bytes - 1] === LINE_FEED };
  }

  add(record: Buffer, day: number): void {
    const { bytes } = this;
    const end = bytes + record.length;
    if (end > this.#buffer.length) this.#buffer = Buffer.concat([this.#buffer.subarray(0, bytes)], 2 * end);
    record.copy(this.#buffer, bytes);
    this.#ends.push(end);
    this.#days.push(day);
  }

  /** The first record, and those after it that fit in `maxBytes`. `data` is valid until `remove`. */
  peek(maxBytes: number, sameDay: boolean): Batch {
    let records = 1;
    while (this.#ends[records] <= maxBytes && !(sameDay && this.#days[records] !== this.#days[0])) records++;
    return { data: this.#buffer.subarray(0, this.#ends[records - 1]), records };
  }

  remove(records: number): void {
    const removed = this.#ends[records - 1];
    this.#buffer.copyWithin(0, removed, this.bytes);
    this.#ends = this.#ends.slice(records).map((end) => end - removed);
    this.#days = this.#days.slice(records);
  }
}
