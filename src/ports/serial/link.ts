import { SerialPortStream } from '@serialport/stream';
import { asyncClock } from '../../bus/clock.ts';
import { sdError } from '../../io/errors.ts';
import { startTimer, stopTimer } from '../../io/timers.ts';
import { nativeBinding, openFailure } from './binding.ts';
import type { SerialOptions } from './options.ts';

/** A start bit, eight data bits and a stop bit. */
const BITS_PER_BYTE = 10;
/** Several times the longest reply. A port that babbles must not fill the memory. */
const MAX_UNREAD = 16_384;
/** Timers run before I/O, so after a stall of this process a reply that came in time still lies unread. */
const LAST_LOOK_MS = 20;
/** From Node 26.4, the native binding hands over what it has received only when some other callback runs. */
const WAKE_MS = 1;
const OPEN_CLOSE_MS = 10_000;

/** A serial port on which every wait has a deadline. Bytes are characters of a Latin-1 string. */
export class SerialLink {
  readonly path: string;
  readonly replyTimeout: number;
  /** Received and not yet taken. */
  unread = '';
  readonly #stream: SerialPortStream;
  #unplugged = false;
  #wake: (() => void) | undefined;

  private constructor(stream: SerialPortStream, replyTimeout: number) {
    this.path = stream.path;
    this.replyTimeout = replyTimeout;
    this.#stream = stream;
  }

  static async open(options: SerialOptions): Promise<SerialLink> {
    const { path, baudRate = 115_200, replyTimeout = 1000 } = options;
    const binding = options.binding ?? (await nativeBinding());
    const stream = new SerialPortStream({ binding, path, baudRate, autoOpen: false });
    const failure = await outcome((done) => stream.open(done));
    if (failure) {
      // A port that opens after all would keep the process alive.
      stream.once('open', () => stream.close(() => {}));
      throw openFailure(path, failure);
    }
    const link = new SerialLink(stream, replyTimeout);
    stream.on('data', (bytes: Buffer) => link.#receive(bytes));
    for (const event of ['error', 'end', 'close']) stream.on(event, () => link.#lose());
    // An FTDI chip holds each short reply for 16 ms unless asked not to. Other ports may refuse, at no cost.
    const flags = { dtr: true, rts: true, lowLatency: true };
    if (process.platform === 'linux') await outcome((done) => stream.set(flags, done));
    return link;
  }

  get baudRate(): number {
    return this.#stream.baudRate;
  }

  /** The time to allow for an exchange in which `bytes` cross the wire, counting both directions. */
  timeFor(bytes: number): number {
    return this.replyTimeout + (bytes * BITS_PER_BYTE * 1000) / this.baudRate;
  }

  /** A failed write shows as a disconnection, in the wait for its reply. */
  send(bytes: string): void {
    this.#requirePort();
    this.#stream.write(Buffer.from(bytes, 'latin1'));
  }

  take(): string {
    const taken = this.unread;
    this.unread = '';
    return taken;
  }

  /** Returns whether `arrived` came true within `ms`. */
  async waitFor(arrived: (unread: string) => boolean, ms: number): Promise<boolean> {
    const deadline = asyncClock.now() + ms;
    while (!arrived(this.unread)) {
      this.#requirePort();
      const left = deadline - asyncClock.now();
      if (left <= 0) return false;
      await this.#nextEvent(Math.min(left, WAKE_MS));
    }
    return true;
  }

  /** As `waitFor`, where a miss is a failure and so deserves a last look. */
  async expect(arrived: (unread: string) => boolean, ms: number): Promise<boolean> {
    return (await this.waitFor(arrived, ms)) || this.waitFor(arrived, LAST_LOOK_MS);
  }

  async pause(ms: number): Promise<void> {
    await this.waitFor(() => false, ms);
  }

  error(code: string, what: string, advice: string): Error {
    return Object.assign(sdError(code, what, advice), { path: this.path });
  }

  async close(): Promise<void> {
    if (!this.#stream.isOpen) return;
    const failure = await outcome((done) => this.#stream.close(done));
    if (failure) throw this.error('EIO', `cannot close ${this.path} (${failure.message})`, 'unplug it');
  }

  #nextEvent(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = startTimer(resolve, ms);
      this.#wake = () => {
        stopTimer(timer);
        resolve();
      };
    });
  }

  #receive(bytes: Buffer): void {
    this.unread = (this.unread + bytes.toString('latin1')).slice(-MAX_UNREAD);
    this.#wake?.();
  }

  #lose(): void {
    this.#unplugged = true;
    this.#wake?.();
  }

  #requirePort(): void {
    if (!this.#unplugged) return;
    throw this.error('ENODEV', `${this.path} was disconnected`, 'plug the bridge in, and open it again');
  }
}

/** Resolves to the error that `start` calls back with, if any, or to one of its own if no call comes. */
function outcome(start: (done: (error: Error | null) => void) => void): Promise<Error | null> {
  let timer: NodeJS.Timeout;
  return new Promise<Error | null>((resolve) => {
    timer = startTimer(() => resolve(new Error('its driver does not respond')), OPEN_CLOSE_MS);
    start(resolve);
  })
    .catch((error: Error) => error)
    .finally(() => stopTimer(timer));
}
