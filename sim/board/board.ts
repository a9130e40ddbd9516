import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { format } from '../../src/facade/blocking/maintenance.ts';
import { sdError } from '../../src/io/errors.ts';
import { SimBus } from '../bus/bus.ts';
import type { SimChip } from '../bus/chip.ts';
import { SimCard, type SimCardOptions } from '../card/card.ts';
import { amount, anObject, check, checkOptions, type Rule } from '../options.ts';
import type { MemoryDevice } from '../store/memory.ts';
import type { SimStore } from '../store/store.ts';
import { toByteString } from './bytes.ts';
import { Pins } from './pins.ts';
import { Runtime } from './runtime.ts';
import { type Chips, Wires } from './wires.ts';

export interface SimBoardOptions<Store extends SimStore = MemoryDevice> {
  /** A card to use, or the options of a new one. A new card with no `store` is formatted as FAT. */
  card?: SimCard<Store> | SimCardOptions<Store>;
  /** The pin that selects the card. Default 'D31', as on a Puck.js. */
  chipSelect?: string;
  /** Other devices on the bus, by the pin that selects each. */
  chips?: Record<string, SimChip>;
  /** What `require` finds: a module's source text, or an object to stand for its exports. */
  modules?: Record<string, string | object>;
}

const aString: Rule = { wanted: 'a string', accepts: (value) => typeof value === 'string' };
const aPin: Rule = { wanted: "the name of a pin, such as 'D31', 'B6' or 'BTN'", accepts: Pins.isName };
const aLevel: Rule = {
  wanted: 'a number from 0 to 1',
  accepts: (value) => amount.accepts(value) && (value as number) <= 1,
};
const RULES: Record<keyof SimBoardOptions, Rule> = {
  card: anObject,
  chipSelect: aPin,
  chips: anObject,
  modules: anObject,
};

/** About what one `send` costs an interpreter at 64 MHz. */
const SEND_US = 500;
/** Above this, a card comes with exFAT, which the Espruino module does not read. */
const LARGEST_SDHC_BLOCKS = 2 ** 26;

/** An Espruino board with a card on its SPI bus, which runs a firmware file in virtual time. */
export class SimBoard<Store extends SimStore = MemoryDevice> {
  readonly bus: SimBus = new SimBus({ transferUs: SEND_US });
  readonly card: SimCard<Store>;
  /** Each line that `print` or `console.log` has written. */
  readonly printed: string[] = [];
  readonly #chips: Chips;
  readonly #modules: Record<string, string | object>;
  #runtime: Runtime;
  /** The file from which the installed package is looked for. */
  #program = resolve('firmware.js');

  constructor(options: SimBoardOptions<Store> = {}) {
    checkOptions('options', options, RULES);
    const { card = {}, chipSelect = 'D31', chips = {}, modules = {} } = options;
    for (const pin of Object.keys(chips)) check('each key of chips', pin, aPin);
    if (chipSelect in chips) throw sdError('EINVAL', `${chipSelect} selects both the card and one of chips`);
    this.card = card instanceof SimCard ? card : new SimCard(card);
    if (!(card instanceof SimCard) && !card.store) {
      const type = this.card.blockCount > LARGEST_SDHC_BLOCKS ? 'fat32' : undefined;
      format(this.card.store, { type, serial: 0x5d00_0000 });
    }
    this.#chips = { ...chips, [chipSelect]: this.card };
    this.#modules = modules;
    this.#runtime = this.#boot();
  }

  /** The board's global object. Put stand-ins for sensors and other hardware on it. */
  // biome-ignore lint/suspicious/noExplicitAny: a test reaches into the program's own variables
  get globals(): Record<string, any> {
    return this.#runtime.globals;
  }

  /** Runs a firmware file, and then its `onInit` and `E.on('init')`. Its timers wait for `advance`. */
  load(path: string): void {
    check('path', path, aString);
    this.#checkPower();
    this.#program = resolve(path);
    const source = readFileSync(path, 'utf8');
    this.#whilePowered(() => this.#runtime.start(source, this.#program));
    this.advance(0);
  }

  /** Evaluates `source` as if typed at the console, and returns a copy of its value, made by way of JSON. */
  run(source: string): unknown {
    check('source', source, aString);
    this.#checkPower();
    return this.#runtime.run(source);
  }

  /** Lets `ms` of virtual time pass, and runs the timers that fall due. Throws what the program leaves uncaught. */
  advance(ms: number): void {
    check('ms', ms, amount);
    const end = this.bus.clock.now() + ms;
    this.#whilePowered(() => {
      while (this.bus.running && this.#runtime.step(end));
    });
    this.bus.clock.sleepUntil(end);
  }

  /** Drives an input, and runs its watches. A level between 0 and 1 is for `analogRead`. */
  setPin(pin: string, level: number): void {
    check('pin', pin, aPin);
    check('level', level, aLevel);
    this.#whilePowered(() => this.#runtime.drive(pin, level));
  }

  getPin(pin: string): number {
    check('pin', pin, aPin);
    return this.#runtime.pins.byName[pin].level;
  }

  /** Starts the board again with no program, also after `bus.cutPower()`. The card keeps what it holds. */
  reset(): void {
    this.bus.restart();
    this.#runtime = this.#boot();
  }

  #boot(): Runtime {
    return new Runtime({
      wires: new Wires(this.bus, this.#chips),
      clock: this.bus.clock,
      findModule: (name) => this.#findModule(name),
      print: (line) => void (this.bus.running && this.printed.push(line)),
    });
  }

  #checkPower(): void {
    if (!this.bus.running) throw sdError('EIO', 'the board has stopped', 'call reset on it');
  }

  /** A board that loses power just stops, so the error that stops its program is not passed on. */
  #whilePowered(action: () => void): void {
    try {
      if (this.bus.running) action();
    } catch (error) {
      if (this.bus.running) throw error;
    }
  }

  #findModule(name: string): string | object {
    if (Object.hasOwn(this.#modules, name)) {
      const module = this.#modules[name];
      return typeof module === 'string' ? toByteString(module) : module;
    }
    const hint = `give it to SimBoard as modules['${name}']`;
    if (name !== 'sdcard-fs') throw sdError('ENOENT', `the board has no module ${name}`, hint);
    try {
      return readFileSync(createRequire(this.#program).resolve('sdcard-fs/espruino'), 'latin1');
    } catch {
      throw sdError('ENOENT', `sdcard-fs/espruino is not installed beside ${this.#program}`, hint);
    }
  }
}
