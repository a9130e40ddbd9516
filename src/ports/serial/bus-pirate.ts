import { hasCode } from '../../io/errors.ts';
import { type Bridge, START_ATTEMPTS } from './bridge.ts';
import type { SerialLink } from './link.ts';
import { SupplyWatch } from './supply-watch.ts';

const ENTER_BITBANG = '\x00';
/** Enters SPI mode. Once there it repeats the mode's name, and some firmware resets the clock and chip select. */
const ENTER_SPI = '\x01';
const CS_LOW = '\x02';
const CS_HIGH = '\x03';
const RESET_TO_TERMINAL = '\x0f';
const POWER_ON_CS_HIGH = '\x49';
const MODE_0_PUSH_PULL = '\x8a';
const BULK_TRANSFER = 0x10;
const SET_SPEED = 0x60;

const OK = '\x01';
const BITBANG_NAME = 'BBIO1';
const SPI_NAME = 'SPI1';

/** By their number in the speed command. Firmwares disagree on the faster ones. */
const SPEEDS = [30_000, 125_000, 250_000, 1_000_000];
const START_HZ = 250_000;
const MAX_BULK = 16;
/** At 30 kHz bytes arrive faster than they are clocked out, and a v3 can queue only four. */
const MAX_SLOW_BULK = 3;
/** The terminal wants 20 zeros; an unfinished bulk transfer takes 16 bytes and then one command. */
const MAX_PROBES = 25;
const PROBE_INTERVAL_MS = 10;
/** At each power command, a Bus Pirate 5 switches its supply off and on, and answers 510 ms later. */
const POWER_COMMAND_MS = 600;
const POWER_UP_MS = 10;

/** A Bus Pirate in binary SPI mode. */
export class BusPirate implements Bridge {
  readonly speeds = SPEEDS;
  readonly #link: SerialLink;
  readonly #supply = new SupplyWatch();
  #bulkSize = MAX_BULK;
  #selected = false;
  /** Bit-bang mode switches the supply off, and says its name as it does. */
  #sawBitbang = false;

  constructor(link: SerialLink) {
    this.#link = link;
  }

  /** Returns false if no Bus Pirate answers. Until one does, only zeros are sent. */
  async start(attempts = START_ATTEMPTS): Promise<boolean> {
    for (let attempt = 0; attempt < attempts; attempt++) {
      if (attempt > 0) await this.#link.pause(this.#link.replyTimeout / 2);
      if ((await this.#probe(ENTER_BITBANG, BITBANG_NAME)) && (await this.#enterSpi())) return true;
    }
    return false;
  }

  async recover(): Promise<void> {
    this.#supply.suspect();
    // Bit-bang mode cuts the power to a card that may be programming, so it is the last resort.
    for (let attempt = 0; attempt < 2 && (await this.#probe(ENTER_SPI, SPI_NAME)); attempt++) {
      if (await this.#enterSpi()) return;
    }
    if (!(await this.start(1))) throw this.#silence();
  }

  async setSpeed(hz: number): Promise<void> {
    // A Bus Pirate 5 applies the speed at the mode command, and leaves chip select low after it.
    await this.#command(String.fromCharCode(SET_SPEED + SPEEDS.indexOf(hz)));
    await this.#command(MODE_0_PUSH_PULL);
    await this.setSelected(false);
    this.#bulkSize = hz === SPEEDS[0] ? MAX_SLOW_BULK : MAX_BULK;
  }

  async setSelected(selected: boolean): Promise<void> {
    if (selected && this.#supply.looksOff) await this.#powerOn();
    this.#selected = selected;
    await this.#command(selected ? CS_LOW : CS_HIGH);
  }

  /**
   * Data goes only once its command has been acknowledged. If that command were lost, the data would be run
   * as commands, some of which cut the card's power. To save a round trip, each piece carries the next command.
   */
  async exchange(tx: Uint8Array, rx: Uint8Array): Promise<void> {
    if (tx.length === 0) return;
    const commandAt = (at: number): string => {
      const length = Math.min(this.#bulkSize, tx.length - at);
      // After the last piece comes a command that changes nothing.
      if (length <= 0) return this.#selected ? CS_LOW : CS_HIGH;
      return String.fromCharCode(BULK_TRANSFER + length - 1);
    };
    await this.#command(commandAt(0));
    for (let at = 0; at < tx.length; at += this.#bulkSize) {
      const data = String.fromCharCode(...tx.subarray(at, at + this.#bulkSize));
      rx.set(Buffer.from(await this.#command(commandAt(at + data.length), data), 'latin1'), at);
    }
    this.#supply.observe(rx);
  }

  async stop(): Promise<void> {
    this.#link.take();
    this.#link.send(ENTER_BITBANG);
    if (!(await this.#link.expect((unread) => unread.includes(BITBANG_NAME), this.#link.timeFor(0)))) return;
    this.#link.take();
    this.#link.send(RESET_TO_TERMINAL);
    await this.#link.expect((unread) => unread !== '', this.#link.timeFor(0));
  }

  /** Sends `byte` until `name` comes back. */
  async #probe(byte: string, name: string): Promise<boolean> {
    const named = (unread: string): boolean => unread.includes(name);
    this.#discard();
    for (let probes = 0; probes < MAX_PROBES; probes++) {
      this.#link.send(byte);
      if (await this.#link.waitFor(named, PROBE_INTERVAL_MS)) return true;
    }
    return this.#link.expect(named, this.#link.replyTimeout / 4);
  }

  /** Returns false if what passed for an answer to the probe was noise. */
  async #enterSpi(): Promise<boolean> {
    // Spare probes are still being answered with names. An acknowledgement after a name ends them.
    this.#discard();
    this.#link.send(ENTER_SPI + CS_HIGH);
    const caughtUp = (unread: string): boolean => unread.endsWith(SPI_NAME + OK);
    if (!(await this.#link.expect(caughtUp, this.#link.timeFor(0)))) return false;
    this.#discard();
    try {
      if (this.#sawBitbang) await this.#powerOn();
      await this.setSpeed(START_HZ);
    } catch (error) {
      if (hasCode(error, 'ENODEV')) throw error;
      return false;
    }
    return true;
  }

  async #powerOn(): Promise<void> {
    this.#sawBitbang = false;
    await this.#command(POWER_ON_CS_HIGH, '', POWER_COMMAND_MS);
    this.#supply.trust();
    await this.#link.pause(POWER_UP_MS);
  }

  /**
   * Sends the `data` of the bulk transfer in progress, if any, and then `command`. Returns the bytes clocked
   * in. Replies have no framing, so it is the acknowledgement at the end that shows none to be shifted.
   */
  async #command(command: string, data = '', extraMs = 0): Promise<string> {
    if (this.#link.unread.length > 0) throw this.#outOfStep();
    const total = data.length + OK.length;
    this.#link.send(data + command);
    await this.#link.expect((unread) => unread.length >= total, this.#link.timeFor(2 * total) + extraMs);
    const reply = this.#link.unread;
    if (reply === '') throw this.#silence();
    // A short reply is the card's data, whatever it spells. Any other is left for `#discard` to look at.
    if (reply.length < total) this.#link.take();
    if (reply.length !== total || !reply.endsWith(OK)) throw this.#outOfStep();
    return this.#link.take().slice(0, data.length);
  }

  /** Discards what is unread, having looked in it for a sign that the supply went off. */
  #discard(): void {
    this.#sawBitbang ||= this.#link.unread.includes(BITBANG_NAME);
    this.#link.take();
  }

  #silence(): Error {
    const what = `the Bus Pirate on ${this.#link.path} stopped answering`;
    return this.#link.error('ETIMEDOUT', what, 'try again, or unplug it and open it again');
  }

  #outOfStep(): Error {
    const what = `bytes were lost or garbled between this computer and the Bus Pirate on ${this.#link.path}`;
    return this.#link.error('EIO', what, 'try again; if it recurs, change the USB cable or hub');
  }
}
