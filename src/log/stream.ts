import { type Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Notify } from './events.ts';
import { LineSplitter } from './lines.ts';
import type { LogSettings, LogVolume } from './options.ts';
import { Scheduler } from './scheduler.ts';

type Callback = (error?: Error | null) => void;

/** The log as a Node stream: it turns writes into records for the scheduler. */
export class LogStream extends Writable {
  readonly #settings: LogSettings;
  readonly #scheduler: Scheduler;
  #lines: LineSplitter | undefined;
  /** The size of the write that filled the buffer. Node counts it as queued, although the log has taken it. */
  #waitingBytes = 0;

  constructor(settings: LogSettings) {
    super();
    this.#settings = settings;
    this.#scheduler = new Scheduler(settings, {
      notify: this.#notify,
      queuedBytes: () => this.writableLength - this.#waitingBytes,
      fail: (error) => this.destroy(error),
    });
    if (settings.records === 'lines') this.#splitLines();
    // The chunks of a file, a socket or a process end anywhere.
    else if (!settings.records)
      this.on('pipe', (from: Readable) => from.readableObjectMode || this.#splitLines());
  }

  get volume(): LogVolume | undefined {
    return this.#scheduler.writer.volume;
  }

  get path(): string | undefined {
    return this.#scheduler.writer.path;
  }

  flush(callback?: (error?: Error) => void): Promise<void> {
    const flushed = this.writableEnded || this.destroyed ? finished(this) : this.#flush();
    if (callback) flushed.then(() => callback(), callback);
    return flushed;
  }

  /** The time limit starts here, since `_final` is not called while a write waits. */
  override end(...args: unknown[]): this {
    super.end(...(args as []));
    this.#scheduler.drain();
    return this;
  }

  override _write(chunk: Buffer, _encoding: string, done: Callback): void {
    const scheduler = this.#scheduler;
    try {
      for (const record of this.#lines?.split(chunk) ?? [chunk]) scheduler.add(record);
    } catch (error) {
      done(error as Error);
      return;
    }
    if (scheduler.takesMore) {
      done();
      return;
    }
    this.#waitingBytes = chunk.length;
    scheduler
      .waitFor(() => scheduler.takesMore, Number.POSITIVE_INFINITY)
      .finally(() => (this.#waitingBytes = 0))
      .then(() => done(), done);
  }

  /** The card is closed before 'finish', at which many programs exit. */
  override _final(done: Callback): void {
    this.#addUnfinishedLine();
    this.#scheduler
      .drain()
      .then(() => this.#scheduler.close())
      .then(() => done(), done);
  }

  /** `pipeline` destroys the log when its source fails. What the log has taken is stored all the same. */
  override _destroy(error: Error | null, done: Callback): void {
    Promise.resolve()
      .then(() => this.#addUnfinishedLine())
      .finally(() => this.#scheduler.close())
      .then(
        () => done(error),
        (failure) => done(error ?? failure),
      );
  }

  /** A listener that throws must not pass for a card that failed. */
  readonly #notify: Notify = (name, value) => {
    try {
      if (this.emit(name, value) || name !== 'offline') return;
      const message = `the log cannot store its records, and keeps trying: ${(value as Error).message}`;
      process.emitWarning(message, { type: 'SdCardWarning', code: 'SDCARD_LOG_OFFLINE' });
    } catch (error) {
      this.destroy(error as Error);
    }
  };

  #splitLines(): void {
    this.#lines ??= new LineSplitter(this.#settings.bufferBytes);
  }

  #addUnfinishedLine(): void {
    if (this.#lines) this.#scheduler.add(this.#lines.takeRest());
  }

  #flush(): Promise<void> {
    const scheduler = this.#scheduler;
    while (this.writableCorked) this.uncork();
    let records = scheduler.accepted;
    if (this.writableLength > 0) {
      // An empty write finds the end of what Node still holds.
      records = Number.POSITIVE_INFINITY;
      this.write('', (error) => {
        if (error) return;
        records = scheduler.accepted;
        scheduler.storeAll();
      });
    }
    return scheduler.waitFor(() => scheduler.stored >= records, this.#settings.timeoutMs);
  }
}
