import { sdError } from '../../src/io/errors.ts';
import {
  amount,
  anObject,
  check,
  checkOptions,
  flag,
  integer,
  oneOf,
  type Rule,
  withMethods,
} from '../options.ts';
import { MemoryDevice } from '../store/memory.ts';
import { BLOCK_BYTES, isCutShort, type SimStore } from '../store/store.ts';
import { Flash } from './flash.ts';
import { CardPins } from './pins.ts';
import { PROFILES, type SimCardProfile } from './profiles.ts';
import { QuirkSet } from './quirk-set.ts';
import type { QuirkName, Quirks } from './quirks.ts';
import { Registers, type SimCardKind, usualKind } from './registers.ts';
import type { CardStats, CardTiming, Hardware } from './state.ts';

export interface SimCardOptions<Store extends SimStore = MemoryDevice> {
  /** In bytes, for an empty card in memory. Default 4 GiB. */
  size?: number;
  /** Holds the content, and gives the size. */
  store?: Store;
  /** Default: 'sdsc' up to 2 GiB, 'sdhc' up to 32 GiB, then 'sdxc'. */
  kind?: SimCardKind;
  /** The serial number in the CID. By default, cards are numbered as they are made. */
  serial?: number;
  /** Whether CMD6 offers 50 MHz. Default true. */
  highSpeed?: boolean;
  /** Whether erased blocks read as 0xFF instead of zeros. */
  erasesToOnes?: boolean;
  locked?: boolean;
  /** Default: whether the store is read-only. */
  writeProtected?: boolean;
  /** The defaults of `timing` and `quirks`. Default 'reference'. */
  profile?: SimCardProfile;
  timing?: Partial<CardTiming>;
  quirks?: Quirks;
}

const RULES: Record<keyof SimCardOptions, Rule> = {
  size: integer(BLOCK_BYTES),
  store: withMethods('read', 'write'),
  kind: oneOf('sdsc-v1', 'sdsc', 'sdhc', 'sdxc'),
  serial: integer(0, 2 ** 32 - 1),
  highSpeed: flag,
  erasesToOnes: flag,
  locked: flag,
  writeProtected: flag,
  profile: oneOf(...Object.keys(PROFILES)),
  timing: anObject,
  quirks: anObject,
};

const TIMING_RULES: Record<keyof CardTiming, Rule> = {
  readUs: amount,
  streamGapBytes: integer(0, 65_535),
  writeUs: amount,
  streamWriteUs: amount,
  pageBlocks: integer(1),
  pageUs: amount,
  eraseUs: amount,
};

let cardsMade = 0;
const allPins = new WeakMap<object, CardPins>();

/** For the bus; kept off the class, since users have no need of it. */
export function pinsOf(card: SimCard<SimStore>): CardPins {
  return allPins.get(card) as CardPins;
}

/** An SD card in SPI mode, simulated byte by byte. */
export class SimCard<Store extends SimStore = MemoryDevice> {
  readonly store: Store;
  readonly kind: SimCardKind;
  /** The size asked for, rounded up to one that a CSD can state, or down if the store is cut short. */
  readonly blockCount: number;
  readonly stats: CardStats = { commands: {}, blocksRead: 0, blocksWritten: 0 };
  readonly #hardware: Hardware;

  constructor(options: SimCardOptions<Store> = {}) {
    checkOptions('options', options, RULES);
    const { store, size = 2 ** 32, timing = {} } = options;
    checkOptions('timing', timing, TIMING_RULES);
    if (store && options.size !== undefined)
      throw sdError('EINVAL', 'give a card a size or a store, not both');
    if (store) check('store.blockCount', store.blockCount, integer(1));
    const blocks = store?.blockCount ?? Math.ceil(size / BLOCK_BYTES);
    this.kind = options.kind ?? usualKind(blocks);
    const serial = options.serial ?? ++cardsMade;
    let registers = new Registers(this.kind, blocks, serial);
    // The blocks that rounding up adds read as zeros, which must not pass for the data that an image lacks.
    if (store && registers.blockCount > blocks && isCutShort(store)) {
      registers = new Registers(this.kind, blocks, serial, Math.floor);
    }
    this.blockCount = registers.blockCount;
    this.store = store ?? (new MemoryDevice(this.blockCount) as SimStore as Store);
    const profile = PROFILES[options.profile ?? 'reference'];
    const givenTiming = Object.entries(timing).filter(([, value]) => value !== undefined);
    const quirks = new QuirkSet(profile.quirks);
    quirks.set(options.quirks ?? {});
    this.#hardware = {
      registers,
      quirks,
      flash: new Flash(this.store, quirks),
      stats: this.stats,
      timing: { ...profile.timing, ...Object.fromEntries(givenTiming) },
      offersHighSpeed: options.highSpeed ?? true,
      erasesToOnes: options.erasesToOnes ?? false,
      locked: options.locked ?? false,
      writeProtected: options.writeProtected ?? store?.readOnly ?? false,
      socket: { now: () => 0, mayStore: () => true, vacate() {} },
    };
    allPins.set(this, new CardPins(this.#hardware));
  }

  /** Assign a new object at any time. The profile's quirks stay, and those that count start again. */
  get quirks(): Readonly<Quirks> {
    return this.#hardware.quirks.settings;
  }

  set quirks(quirks: Readonly<Quirks>) {
    this.#hardware.quirks.set(quirks);
  }

  /**
   * How often each quirk has changed what the card did or, for one that only punishes a mistake, has looked
   * for that mistake. Assert on it, so that a test cannot pass without meeting its quirk.
   */
  get exercised(): Readonly<Partial<Record<QuirkName, number>>> {
    return this.#hardware.quirks.exercised;
  }

  /** Locked by a password: the card starts, but refuses every access to its data. */
  get locked(): boolean {
    return this.#hardware.locked;
  }

  set locked(locked: boolean) {
    check('locked', locked, flag);
    this.#hardware.locked = locked;
  }

  /** The protection in the card's CSD, not the slider, which only a socket can sense. */
  get writeProtected(): boolean {
    return this.#hardware.writeProtected;
  }

  set writeProtected(writeProtected: boolean) {
    check('writeProtected', writeProtected, flag);
    this.#hardware.writeProtected = writeProtected;
  }

  /** Whether the card is in its socket, as a card-detect switch would tell. */
  get present(): boolean {
    return pinsOf(this).present;
  }

  /** Pulls the card. It loses its state, and any block that it was still programming. */
  remove(): void {
    pinsOf(this).reset();
    pinsOf(this).present = false;
  }

  /** Puts the card back. It needs a new start-up. */
  insert(): void {
    pinsOf(this).insert();
  }
}
