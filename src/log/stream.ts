import { type Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { hasCode, type SdError, sdError, withCode } from '../io/errors.ts';
import { Alarm } from './alarm.ts';
import { Backlog } from './backlog.ts';
import type { LogEvents, Notify } from './events.ts';
import { LineSplitter } from './lines.ts';
import { today } from './names.ts';
import type { LogSettings, LogVolume } from './options.ts';
import { BATCH_BYTES, Writer } from './writer.ts';

type Callback = (error?: Error | null) => void;

/** A `flush` or an `end` that waits until `records` have been stored in all. */
interface Waiter {
  records: number;
  deadline: number;
  done: Callback;
}

/** Whether it is the program that is at fault, so that no card can put it right. */
function isMistake(error: unknown): boolean {
  if (error instanceof TypeError || error instanceof ReferenceError) return true;
  return hasCode(error, 'EINVAL') || hasCode(error, 'ENOPKG');
}

/** Decides when records are stored, and when writers have to wait. */
export class LogStream extends Writable {
  readonly #settings: LogSettings;
  readonly #backlog = new Backlog();
  readonly #writer: Writer;
  readonly #alarm: Alarm;
  readonly #waiters = new Set<Waiter>();
  #lines: LineSplitter | undefined;
  /** Counts of records since the start: those on the card, and those that should be by now. */
  #stored = 0;
  #due = 0;
  #dropped = 0;
  /** The callback of a write that filled the buffer. */
  #blocked: Callback | undefined;
  #lastWriteBytes = 0;
  #working: Promise<void> | undefined;
  #online = false;
  #failure: SdError | undefined;
  #endDeadline: number | undefined;
  #hasGivenUp = false;

  constructor(settings: LogSettings) {
    super();
    this.#settings = settings;
    this.#writer = new Writer(settings, this.#backlog, this.#notify);
    const flushOrFail = (): void => void this.#flush().catch(() => this.#giveUp(this.#notStored('are lost')));
    this.#alarm = new Alarm(settings.clock, () => this.#storeAll(), flushOrFail);
    if (settings.records === 'lines') this.#splitLines();
    // The chunks of a file, a socket or a process end anywhere.
    else if (!settings.records)
      this.on('pipe', (from: Readable) => from.readableObjectMode || this.#splitLines());
    this.#work();
  }

  get volume(): LogVolume | undefined {
    return this.#writer.volume;
  }

  get path(): string | undefined {
    return this.#writer.path;
  }

  flush(callback?: (error?: Error) => void): Promise<void> {
    const flushed = this.writableEnded || this.destroyed ? finished(this) : this.#flush();
    if (callback) flushed.then(() => callback(), callback);
    return flushed;
  }

  override _write(chunk: Buffer, _encoding: string, done: Callback): void {
    try {
      for (const record of this.#lines?.split(chunk) ?? [chunk]) this.#add(record);
    } catch (error) {
      done(error as Error);
      return;
    }
    this.#blocked = done;
    this.#lastWriteBytes = chunk.length;
    const hasBatch = this.#backlog.bytes >= Math.min(BATCH_BYTES, this.#settings.bufferBytes / 2);
    if (this.#failure ? this.#isFull && !this.#isDropping : hasBatch) this.#storeAll();
    this.#unblock();
  }

  override _final(done: Callback): void {
    if (this.#lines) this.#add(this.#lines.takeRest());
    this.#waiters.add({ records: this.#accepted, deadline: Number.POSITIVE_INFINITY, done });
    this.#storeAll();
  }

  override _destroy(error: Error | null, done: Callback): void {
    this.#shutDown().then(
      () => done(error),
      (failure) => done(error ?? failure),
    );
  }

  get #accepted(): number {
    return this.#stored + this.#backlog.records;
  }

  get #isFull(): boolean {
    return this.#backlog.bytes >= this.#settings.bufferBytes;
  }

  get #isDropping(): boolean {
    return this.#settings.whenFull === 'drop' && this.#failure !== undefined;
  }

  /** A listener that throws must not pass for a card that failed. */
  readonly #notify: Notify = <Name extends keyof LogEvents>(name: Name, value: LogEvents[Name]) => {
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

  #add(record: Buffer): void {
    if (record.length === 0) return;
    if (this.#isFull && this.#isDropping) {
      this.#dropped++;
      return;
    }
    this.#backlog.add(record, today(this.#settings));
    this.#alarm.set(this.#settings.syncMs);
  }

  #unblock(): void {
    if (this.#isFull && !this.#isDropping) return;
    const done = this.#blocked;
    this.#blocked = undefined;
    done?.();
  }

  #flush(): Promise<void> {
    const { clock, timeoutMs } = this.#settings;
    return new Promise((resolve, reject) => {
      const done: Callback = (error) => (error ? reject(error) : resolve());
      const waiter = { records: Number.POSITIVE_INFINITY, deadline: clock.now() + timeoutMs, done };
      this.#waiters.add(waiter);
      // An empty write finds the end of what the stream itself still holds.
      this.write('', (error) => {
        if (error) return;
        waiter.records = this.#accepted;
        this.#storeAll();
      });
    });
  }

  #storeAll(): void {
    this.#alarm.clear();
    this.#due = this.#accepted;
    this.#settleWaiters();
    if (this.#stored < this.#due) this.#work();
  }

  #work(): void {
    if (this.destroyed) return;
    // It starts late, so that listeners can be added first and a burst of writes makes one batch.
    this.#working ??= Promise.resolve().then(() => this.#storeDue());
  }

  async #storeDue(): Promise<void> {
    try {
      do {
        if (await this.#tryToStore()) continue;
        if (!this.#willRetry()) break;
        await this.#settings.clock.sleep(this.#settings.retryMs);
      } while (this.#stored < this.#due && !this.destroyed);
    } catch (error) {
      this.#giveUp(error as Error);
    }
    this.#working = undefined;
  }

  /** Fails those who have waited too long. If nobody is left waiting, the next try is up to the alarm. */
  #willRetry(): boolean {
    const { clock, retryMs, timeoutMs } = this.#settings;
    const now = clock.now();
    if (this.writableEnded) this.#endDeadline ??= now + timeoutMs;
    if (this.#endDeadline !== undefined && now >= this.#endDeadline) throw this.#notStored('are lost');
    for (const waiter of this.#waiters) {
      if (now >= waiter.deadline && this.#waiters.delete(waiter))
        waiter.done(this.#notStored('are still held'));
    }
    if (this.#backlog.records === 0 || this.destroyed) return false;
    this.#due = this.#accepted;
    this.#alarm.clear();
    const isAwaited = this.#waiters.size > 0 || this.#blocked !== undefined;
    if (!isAwaited) this.#alarm.set(retryMs);
    return isAwaited;
  }

  #giveUp(error: Error): void {
    this.#hasGivenUp = true;
    this.destroy(error);
  }

  async #tryToStore(): Promise<boolean> {
    try {
      const span = await this.#writer.store();
      this.#failure = undefined;
      if (!this.#online) this.#notify('online', this.#writer.volume as LogVolume);
      this.#online = true;
      this.#stored += span?.records ?? 0;
      if (span) this.#notify('sync', span);
    } catch (error) {
      if (!this.#writer.hasMounted && isMistake(error)) throw error;
      const [before, failure] = [this.#failure, withCode(error)];
      this.#failure = failure;
      this.#online = false;
      if (failure.code !== before?.code) this.#notify('offline', failure);
    }
    if (this.#backlog.records === 0) this.#alarm.clear();
    if (this.#dropped > 0) this.#notify('drop', this.#dropped);
    this.#dropped = 0;
    this.#settleWaiters();
    this.#unblock();
    return this.#online;
  }

  #settleWaiters(): void {
    for (const waiter of this.#waiters) {
      if (waiter.records <= this.#stored && this.#waiters.delete(waiter)) waiter.done();
    }
  }

  #notStored(fate: string): SdError {
    const cause = this.#failure ?? sdError('ECANCELED', 'the log was destroyed');
    const bytes = this.#backlog.bytes + Math.max(0, this.writableLength - this.#lastWriteBytes);
    const why = cause.message.replace(`${cause.code}: `, '');
    return Object.assign(
      sdError(cause.code, `${bytes} bytes of the log were not stored and ${fate}: ${why}`),
      {
        cause,
      },
    );
  }

  /** `pipeline` destroys the log when its source fails. What the log has accepted is stored all the same. */
  async #shutDown(): Promise<void> {
    await this.#working;
    const blocked = this.#blocked;
    this.#blocked = undefined;
    try {
      if (this.#lines) this.#add(this.#lines.takeRest());
      while (this.#backlog.records > 0 && !this.#hasGivenUp) {
        if (!(await this.#tryToStore())) throw this.#notStored('are lost');
      }
    } finally {
      this.#alarm.clear();
      const error = this.#notStored('are lost');
      blocked?.(this.#backlog.records > 0 ? error : undefined);
      for (const { done } of this.#waiters) done(error);
      this.#waiters.clear();
      await this.#writer.close();
    }
  }
}
