import { SimBridge, type SimBridgeOptions } from './bridge.ts';

export interface SimBusPirateOptions extends SimBridgeOptions {
  /** Called when the Bus Pirate switches its 3.3 V supply. */
  onPower?: (on: boolean) => void;
}

const PROMPT = '\r\nHiZ>';
// Clients read the versions from this. Firmware 5.4 has no write-then-read command, and neither has this.
const BANNER = `\r\nBus Pirate v3.5 \r\nFirmware v5.4 (simulated)${PROMPT}`;
const SPEEDS = [30e3, 125e3, 250e3, 1e6, 2e6, 2.6e6, 4e6, 8e6];
const DONE = '\x01';
const REFUSED = '\x00';
/** Push-pull outputs, clock idle low, data changing as the clock falls. */
const MODE_0 = 0x0a;
const POWER_ON_MS = 510;

/** A Bus Pirate's terminal, bit-bang mode and binary SPI mode. Where models differ, it does what is harder on a client. */
export class SimBusPirate extends SimBridge {
  #mode: 'terminal' | 'bitbang' | 'spi' = 'terminal';
  #zeros = 0;
  #bulkLeft = 0;
  #hz = SPEEDS[0];
  #configuration = 0;
  #powered = false;
  readonly #onPower: SimBusPirateOptions['onPower'];

  constructor(options: SimBusPirateOptions) {
    super(options);
    this.#onPower = options.onPower;
  }

  get mode(): 'terminal' | 'bitbang' | 'spi' {
    return this.#mode;
  }

  protected answer(byte: number): string {
    if (this.#mode === 'terminal') return this.#terminal(byte);
    if (this.#mode === 'bitbang') return this.#bitbang(byte);
    return this.#bulkLeft > 0 ? this.#bulkByte(byte) : this.#spiCommand(byte);
  }

  protected boot(): string {
    this.#enterBitbang();
    this.#mode = 'terminal';
    this.#zeros = 0;
    return BANNER;
  }

  #terminal(byte: number): string {
    this.#zeros = byte === 0 ? this.#zeros + 1 : 0;
    if (this.#zeros === 20) return this.#enterBitbang();
    if (byte === 0x0d || byte === 0x0a) return PROMPT;
    return byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : '';
  }

  #enterBitbang(): string {
    this.#mode = 'bitbang';
    this.#bulkLeft = 0;
    this.setSelected(false);
    this.#power(false);
    return 'BBIO1';
  }

  #bitbang(byte: number): string {
    if (byte === 0x00) return this.#enterBitbang();
    if (byte === 0x0f) return DONE + this.boot();
    return byte === 0x01 ? this.#enterSpi() : REFUSED;
  }

  #enterSpi(): string {
    this.#mode = 'spi';
    this.setSelected(false);
    this.#hz = SPEEDS[0];
    this.#configuration = 0x02;
    return 'SPI1';
  }

  #spiCommand(byte: number): string {
    const argument = byte & 0x0f;
    if (byte === 0x00) return this.#enterBitbang();
    // A v3 only repeats the mode's name, but some firmware of the Bus Pirate 5 starts the mode afresh.
    if (byte === 0x01) return this.#enterSpi();
    if (byte === 0x02 || byte === 0x03) this.setSelected(byte === 0x02);
    else if (byte >> 4 === 1) this.#bulkLeft = argument + 1;
    else if (byte >> 4 === 4) this.#setPeripherals(argument);
    else if (byte >> 3 === 0x0c) this.#hz = SPEEDS[argument];
    else if (byte >> 4 === 8) this.#configuration = argument;
    else return REFUSED;
    return DONE;
  }

  #setPeripherals(bits: number): void {
    // A Bus Pirate 5 switches its supply off even to switch it on, and then waits for it to settle.
    this.#power(false);
    if (bits & 8) {
      this.#power(true);
      this.stall(POWER_ON_MS);
    }
    this.setSelected((bits & 1) === 0);
  }

  #power(on: boolean): void {
    if (on !== this.#powered) this.#onPower?.(on);
    this.#powered = on;
  }

  #bulkByte(byte: number): string {
    this.#bulkLeft--;
    // A chip with no power, or behind open-drain outputs or in another mode, hears nothing.
    if (!this.#powered || this.#configuration !== MODE_0) return '\xff';
    return String.fromCharCode(this.clockOut(Uint8Array.of(byte), this.#hz)[0]);
  }
}
