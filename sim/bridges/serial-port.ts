import type { OpenOptions } from '@serialport/stream';
import { asyncClock } from '../../src/bus/clock.ts';
import { scheduleImmediate } from '../../src/io/timers.ts';

type Open = OpenOptions['binding']['open'];
type BindingPort = Awaited<ReturnType<Open>>;

interface FarEnd {
  receive(bytes: Uint8Array): Uint8Array;
  split: (() => number) | undefined;
}

const LINE_DEFAULTS = { dataBits: 8, stopBits: 1, parity: 'none', lock: true, hupcl: true } as const;
const NO_FLOW_CONTROL = { rtscts: false, xon: false, xoff: false, xany: false };

/** The host's end of a simulated serial line, as node-serialport expects an open port of a binding. */
export class SimSerialPort implements BindingPort {
  readonly openOptions: BindingPort['openOptions'];
  isOpen = true;
  readonly #farEnd: FarEnd;
  #unread: Buffer = Buffer.alloc(0);
  #disconnected = false;
  #stalledUntil = 0;
  #wake: (() => void) | undefined;

  constructor(settings: Parameters<Open>[0], farEnd: FarEnd) {
    this.openOptions = { ...LINE_DEFAULTS, ...NO_FLOW_CONTROL, ...settings };
    this.#farEnd = farEnd;
  }

  deliver(bytes: Uint8Array): void {
    this.#unread = Buffer.concat([this.#unread, bytes]);
    this.#wake?.();
  }

  /** Holds back all that is delivered in the next `ms` of real time. */
  stall(ms: number): void {
    this.#stalledUntil = asyncClock.now() + ms;
  }

  disconnect(): void {
    this.#disconnected = true;
    this.#wake?.();
  }

  async read(buffer: Buffer, offset: number, length: number): Promise<{ buffer: Buffer; bytesRead: number }> {
    while (this.#unread.length === 0 && this.isOpen && !this.#disconnected) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    const stalledFor = this.#stalledUntil - asyncClock.now();
    if (stalledFor > 0 && this.isOpen) await asyncClock.sleep(stalledFor);
    // Each piece comes in a turn of its own, or the stream would join them up again.
    await new Promise((resolve) => scheduleImmediate(resolve));
    this.#requireLine();
    const piece = Math.max(1, Math.floor(this.#farEnd.split?.() ?? length));
    const bytesRead = this.#unread.copy(buffer, offset, 0, Math.min(piece, length));
    this.#unread = this.#unread.subarray(bytesRead);
    return { buffer, bytesRead };
  }

  async write(buffer: Buffer): Promise<void> {
    this.#requireLine();
    this.deliver(this.#farEnd.receive(Buffer.from(buffer)));
  }

  async close(): Promise<void> {
    this.isOpen = false;
    this.#wake?.();
  }

  async update({ baudRate }: { baudRate: number }): Promise<void> {
    this.openOptions.baudRate = baudRate;
  }

  async getBaudRate(): Promise<{ baudRate: number }> {
    return { baudRate: this.openOptions.baudRate };
  }

  async flush(): Promise<void> {
    this.#unread = Buffer.alloc(0);
  }

  async get(): Promise<{ cts: boolean; dsr: boolean; dcd: boolean }> {
    return { cts: true, dsr: true, dcd: false };
  }

  /** The modem lines reach nothing. */
  async set(): Promise<void> {}

  /** A write has arrived by the time it resolves. */
  async drain(): Promise<void> {}

  #requireLine(): void {
    if (!this.isOpen) throw Object.assign(new Error('Port is not open'), { canceled: true });
    if (this.#disconnected) throw new Error('ENXIO: no such device or address');
  }
}
