import type { OpenOptions } from '@serialport/stream';
import type { Clock, SpiDevice } from '../../src/bus/types.ts';
import { SimSerialPort } from './serial-port.ts';

export interface SimBridgeOptions {
  /** The blocking device on the bridge's chip select. */
  device: SpiDevice;
  /** Takes the bytes that are clocked with that chip select high. */
  dummy: SpiDevice;
  /** A virtual clock, which the serial traffic then advances. */
  clock?: Clock;
  /** The time that each round trip adds to the bytes' own. Default 1; an FTDI adapter takes up to 16. */
  latencyMs?: number;
  /** Sent to the host each time it opens the port. */
  bootNoise?: string | Uint8Array;
}

type Binding = OpenOptions['binding'];
type LineFilter = (bytes: Uint8Array) => Uint8Array;

/** The serial line and the SPI pins that every simulated bridge has. */
export abstract class SimBridge {
  /** For `openSerial` or node-serialport. Any path opens this bridge. */
  readonly binding: Binding;
  /** While true, the bridge neither hears nor answers. */
  silent = false;
  /** Gives the size of each piece in which replies reach the host. */
  split: (() => number) | undefined;
  /** Loses, adds or garbles bytes on their way to the bridge. */
  toBridge: LineFilter | undefined;
  /** Loses, adds or garbles bytes on their way to the host. */
  toHost: LineFilter | undefined;
  readonly #options: SimBridgeOptions;
  #port: SimSerialPort | undefined;
  #plugged = true;
  #selected = false;

  constructor(options: SimBridgeOptions) {
    this.#options = options;
    this.binding = { list: async () => [], open: async (settings) => this.#open(settings) };
  }

  /** Takes bytes from the host and returns the answer, for a transport other than `binding`. */
  receive(bytes: Uint8Array): Uint8Array {
    if (this.silent) return new Uint8Array(0);
    let answer = '';
    for (const byte of this.toBridge?.(bytes) ?? bytes) answer += this.answer(byte);
    const reply = Buffer.from(answer, 'latin1');
    const bitTime = 1000 / (this.#port?.openOptions.baudRate ?? 115_200);
    const wireTime = Math.max(bytes.length, reply.length) * 10 * bitTime;
    this.#options.clock?.sleep(wireTime + (this.#options.latencyMs ?? 1));
    return this.toHost?.(reply) ?? reply;
  }

  /** Restarts the firmware, which prints its banner. The port stays open. */
  reset(): void {
    const banner = this.boot();
    this.#port?.deliver(Buffer.from(banner, 'latin1'));
  }

  /** Pulls the USB cable: the open port fails, and no new one opens until `plugIn`. */
  unplug(): void {
    this.#plugged = false;
    this.#port?.disconnect();
    this.boot();
  }

  plugIn(): void {
    this.#plugged = true;
  }

  /** Returns what the firmware sends on receiving `byte`, as Latin-1. */
  protected abstract answer(byte: number): string;

  /** Puts the firmware in its first state, and returns its banner. */
  protected abstract boot(): string;

  /** The firmware answers nothing for `ms`: on the virtual clock if there is one, or else in real time. */
  protected stall(ms: number): void {
    if (this.#options.clock) this.#options.clock.sleep(ms);
    else this.#port?.stall(ms);
  }

  protected setSelected(selected: boolean): void {
    if (selected === this.#selected) return;
    this.#selected = selected;
    if (selected) this.#options.device.select();
    else this.#options.device.deselect();
  }

  protected clockOut(tx: Uint8Array, hz: number): Uint8Array {
    const { device, dummy } = this.#options;
    const rx = new Uint8Array(tx.length);
    if (this.#selected) {
      device.transfer(tx, rx, hz);
    } else {
      dummy.select();
      dummy.transfer(tx, rx, hz);
      dummy.deselect();
    }
    return rx;
  }

  #open(settings: Parameters<Binding['open']>[0]): SimSerialPort {
    if (!this.#plugged) throw new Error(`No such file or directory, cannot open ${settings.path}`);
    if (this.#port?.isOpen) throw new Error('Resource temporarily unavailable Cannot lock port');
    this.#port = new SimSerialPort(settings, this);
    this.#port.deliver(Buffer.from(this.#options.bootNoise ?? ''));
    return this.#port;
  }
}
