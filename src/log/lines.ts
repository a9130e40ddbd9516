export const LINE_FEED = 0x0a;

/** Cuts chunks of any size into whole lines. */
export class LineSplitter {
  readonly #maxBytes: number;
  #rest: Buffer = Buffer.alloc(0);

  /** A line that grows past `maxBytes` is passed on unfinished. */
  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  *split(chunk: Buffer): Generator<Buffer> {
    // This copies, so that the writer may use its buffer again.
    let text: Buffer = Buffer.concat([this.#rest, chunk]);
    for (let end = text.indexOf(LINE_FEED, this.#rest.length); end >= 0; end = text.indexOf(LINE_FEED)) {
      yield text.subarray(0, end + 1);
      text = text.subarray(end + 1);
    }
    this.#rest = text;
    if (text.length >= this.#maxBytes) yield this.takeRest();
  }

  /** The unfinished last line. */
  takeRest(): Buffer {
    const rest = this.#rest;
    this.#rest = Buffer.alloc(0);
    return rest;
  }
}
