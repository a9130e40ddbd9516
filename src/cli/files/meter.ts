import type { Job } from '../job.ts';

/** Counts the bytes of a whole copy, for the progress bar. It is also where Ctrl-C stops the copy. */
export class Meter {
  readonly #job: Job;
  #total: number;
  #done = 0;

  constructor(job: Job, total: number) {
    this.#job = job;
    this.#total = total;
  }

  async *count(label: string, chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const { signal, terminal } = this.#job;
    const show = (): void =>
      terminal.showProgress({ label, done: this.#done, total: this.#total, unit: 'bytes' });
    show();
    for await (const chunk of chunks) {
      signal.throwIfAborted();
      yield chunk;
      this.#done += chunk.length;
      show();
    }
    signal.throwIfAborted();
  }

  /** Runs the copy of `bytes`. Those that it skips or fails to copy come off the total. */
  async attempt(bytes: number, copy: () => Promise<void>): Promise<void> {
    const left = this.#total - this.#done - bytes;
    await this.#job.attempt(copy);
    if (Number.isFinite(left)) this.#total = this.#done + left;
  }
}
