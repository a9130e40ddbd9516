import type { SimBus, SimDevice } from '../bus/bus.ts';
import type { SimChip, SpiMode } from '../bus/chip.ts';
import type { SimCard } from '../card/card.ts';
import type { SimStore } from '../store/store.ts';

/** What is on each chip select, by the name of its pin. */
export type Chips = Record<string, SimChip | SimCard<SimStore>>;

export interface BusSettings {
  baud: number;
  mode: SpiMode;
  sck?: string;
  miso?: string;
  mosi?: string;
}

/** Joins a board's SPI port and pins to a simulated bus. */
export class Wires {
  settings: BusSettings = { baud: 100_000, mode: 0 };
  readonly calls = { setup: 0, send: 0 };
  /** The chip selects that are low, by pin. */
  readonly low = new Set<string>();
  onSend?: (tx: Uint8Array) => void;
  readonly #dummy: SimDevice;
  readonly #devices: Map<string, SimDevice>;

  constructor(bus: SimBus, chips: Chips) {
    this.#dummy = bus.dummy;
    this.#devices = new Map(Object.entries(chips).map(([pin, chip]) => [pin, bus.attach(chip)]));
  }

  /** As on a board, nothing carries over from the last call. */
  setup(settings: Partial<BusSettings>): void {
    if (this.low.size > 0) throw new Error('SPI.setup moves the clock line while a chip is selected');
    this.calls.setup++;
    this.settings = { baud: 100_000, mode: 0, ...settings };
  }

  write(pin: string, level: unknown): void {
    const device = this.#devices.get(pin);
    if (!device || !level === this.low.has(pin)) return;
    if (level) this.low.delete(pin);
    else this.low.add(pin);
    device[level ? 'deselect' : 'select']();
  }

  send(tx: Uint8Array): Uint8Array {
    this.calls.send++;
    this.onSend?.(tx);
    const [pin] = this.low;
    const device = this.#devices.get(pin) ?? this.#dummy;
    device.mode = this.settings.mode;
    const rx = new Uint8Array(tx.length);
    if (!pin) device.select();
    for (let at = 0; at < tx.length; at += device.maxTransfer) {
      const end = at + device.maxTransfer;
      device.transfer(tx.subarray(at, end), rx.subarray(at, end), this.settings.baud);
    }
    if (!pin) device.deselect();
    return rx;
  }
}
