import { causedBy, hasCode, type SdError, sdError, withCode } from '../io/errors.ts';
import { Alarm } from './alarm.ts';
import { Backlog } from './backlog.ts';
import type { Notify } from './events.ts';
import { today } from './names.ts';
import type { LogSettings, LogVolume } from './options.ts';
import { BATCH_BYTES, Writer } from './writer.ts';

/** A sleep cannot be cut short, so a longer one would carry `flush` and `end` past their time limit. */
const LONGEST_SLEEP_MS = 1000;

/** What the scheduler needs of its stream. */
interface Source {
  notify: Notify;
  /** The bytes that have been written, and have yet to be passed to `add`. */
  queuedBytes(): number;
  fail(error: Error): void;
}

interface Waiter {
  isMet(): boolean;
  /** How long it waits, from `since`, for the card to store anything. */
  timeoutMs: number;
  since: number;
  resolve(): void;
  reject(error: Error): void;
}

/** Whether it is the program that is at fault, so that no card can put it right. */
function isMistake(error: unknown): boolean {
  if (error instanceof TypeError || error instanceof ReferenceError) return true;
  return hasCode(error, 'EINVAL') || hasCode(error, 'ENOPKG');
}

/** Decides when records are stored, and when to try a card again. */
export class Scheduler {
  readonly writer: Writer;
  /** Counts of records since the start: those on the card, and those that should be by now. */
  stored = 0;
  #due = 0;
  #dropped = 0;
  readonly #settings: LogSettings;
  readonly #source: Source;
  readonly #backlog = new Backlog();
  readonly #alarm: Alarm;
  readonly #waiters = new Set<Waiter>();
  #working: Promise<void> | undefined;
  #online = false;
  #failure: SdError | undefined;
  /** Why the log has given up. It makes no further try, not even in closing. */
  #fatal: Error | undefined;
  #closing: Promise<void> | undefined;

  constructor(settings: LogSettings, source: Source) {
    this.#settings = settings;
    this.#source = source;
    this.writer = new Writer(settings, this.#backlog, source.notify);
    this.#alarm = new Alarm(
      settings.clock,
      () => this.storeAll(),
      () => this.drain(),
    );
    this.#work();
  }

  get accepted(): number {
    return this.stored + this.#backlog.records;
  }

  /** False while writers have to wait. */
  get takesMore(): boolean {
    return !this.#isFull || this.#mayDrop;
  }

  add(record: Buffer): void {
    if (record.length === 0) return;
    if (this.#isFull && this.#mayDrop) {
      this.#dropped++;
      return;
    }
    const { bufferBytes, syncMs } = this.#settings;
    this.#backlog.add(record, today(this.#settings));
    if (!this.#failure && this.#backlog.bytes >= Math.min(BATCH_BYTES, bufferBytes / 2)) this.storeAll();
    else this.#alarm.set(syncMs);
  }

  storeAll(): void {
    this.#alarm.clear();
    this.#due = this.accepted;
    this.#wakeWaiters();
    if (this.stored < this.#due) this.#work();
  }

  /** Stores records until `isMet`, and keeps the process alive for that. */
  waitFor(isMet: () => boolean, timeoutMs: number): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiters.add({ isMet, timeoutMs, since: this.#settings.clock.now(), resolve, reject });
      this.storeAll();
    });
  }

  /** Stores all that has been written, or else gives up and fails the stream. It never rejects. */
  drain(): Promise<void> {
    return this.waitFor(() => this.#unstoredBytes === 0, this.#settings.timeoutMs).catch(() => {
      if (!this.#isStopped) this.#giveUp(this.#notStored('are lost'));
    });
  }

  /** Stores the backlog if the card takes it at once, and closes the volume. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  get #isFull(): boolean {
    return this.#backlog.bytes >= this.#settings.bufferBytes;
  }

  get #mayDrop(): boolean {
    return this.#settings.whenFull === 'drop' && this.#failure !== undefined;
  }

  get #isStopped(): boolean {
    return this.#fatal !== undefined || this.#closing !== undefined;
  }

  get #unstoredBytes(): number {
    return this.#backlog.bytes + this.#source.queuedBytes();
  }

  #work(): void {
    if (this.#isStopped) return;
    // It starts late, so that listeners can be added first and a burst of writes makes one batch.
    this.#working ??= Promise.resolve().then(() => this.#storeDue());
  }

  async #storeDue(): Promise<void> {
    const { clock, retryMs } = this.#settings;
    try {
      do {
        if (await this.#tryToStore()) continue;
        if (this.#backlog.records === 0 || this.#isStopped) break;
        this.#due = this.accepted;
        this.#alarm.clear();
        const isAwaited = this.#expireWaiters();
        if (!isAwaited) {
          this.#alarm.set(retryMs);
          break;
        }
        await clock.sleep(Math.min(retryMs, LONGEST_SLEEP_MS));
      } while (this.stored < this.#due && !this.#isStopped);
    } catch (error) {
      this.#giveUp(error as Error);
    }
    this.#working = undefined;
  }

  async #tryToStore(): Promise<boolean> {
    const { notify } = this.#source;
    try {
      const span = await this.writer.store();
      this.stored += span?.records ?? 0;
      this.#failure = undefined;
      if (!this.#online) notify('online', this.writer.volume as LogVolume);
      this.#online = true;
      if (span) notify('sync', span);
      for (const waiter of this.#waiters) waiter.since = this.#settings.clock.now();
    } catch (error) {
      if (!this.writer.hasMounted && isMistake(error)) throw error;
      const before = this.#failure;
      this.#failure = withCode(error);
      this.#online = false;
      if (this.#failure.code !== before?.code) notify('offline', this.#failure);
    }
    if (this.#backlog.records === 0) this.#alarm.clear();
    const dropped = this.#dropped;
    this.#dropped = 0;
    if (dropped > 0) notify('drop', dropped);
    this.#wakeWaiters();
    return this.#online;
  }

  #wakeWaiters(): void {
    for (const waiter of this.#waiters) if (waiter.isMet() && this.#waiters.delete(waiter)) waiter.resolve();
  }

  /** Fails those who have waited too long, and says whether any are left. */
  #expireWaiters(): boolean {
    const now = this.#settings.clock.now();
    for (const waiter of this.#waiters) {
      if (now < waiter.since + waiter.timeoutMs) continue;
      this.#waiters.delete(waiter);
      waiter.reject(this.#notStored('are still held'));
    }
    return this.#waiters.size > 0;
  }

  #giveUp(error: Error): void {
    this.#fatal = error;
    this.#source.fail(error);
  }

  #notStored(fate: string): SdError {
    const cause = this.#failure ?? sdError('ECANCELED', 'the log was destroyed');
    return causedBy(cause, `${this.#unstoredBytes} bytes of the log were not stored and ${fate}`);
  }

  async #close(): Promise<void> {
    await this.#working;
    try {
      while (this.#backlog.records > 0) {
        if (this.#fatal) throw this.#fatal;
        if (!(await this.#tryToStore())) throw this.#notStored('are lost');
      }
    } finally {
      this.#alarm.clear();
      for (const { reject } of this.#waiters) reject(this.#fatal ?? this.#notStored('are lost'));
      this.#waiters.clear();
      await this.writer.close();
    }
  }
}
