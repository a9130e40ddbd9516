import { checkOptions } from '../options.ts';
import { QUIRK_RULES, type QuirkName, type Quirks } from './quirks.ts';

/** The quirks of one card, and how often each has come into play. */
export class QuirkSet {
  settings: Quirks = {};
  readonly exercised: Partial<Record<QuirkName, number>> = {};
  #chances: Partial<Record<QuirkName, number>> = {};
  readonly #profile: Quirks;

  /** The quirks of `profile` apply unless `set` gives them another value. */
  constructor(profile: Quirks) {
    this.#profile = profile;
  }

  set(quirks: Quirks): void {
    checkOptions('quirks', quirks, QUIRK_RULES);
    this.settings = Object.freeze(structuredClone({ ...this.#profile, ...quirks }));
    this.#chances = {};
  }

  note(name: QuirkName): void {
    this.exercised[name] = (this.exercised[name] ?? 0) + 1;
  }

  /** The setting of a quirk that the caller acts on if it is set. */
  use<Name extends QuirkName>(name: Name): Quirks[Name] {
    const setting = this.settings[name];
    if (setting !== undefined && setting !== false) this.note(name);
    return setting;
  }

  /** Counts one more occasion for a quirk, and returns whether `strikes` picks it. The first is 1. */
  strikes(name: QuirkName, picks: (occasion: number) => boolean): boolean {
    const occasion = (this.#chances[name] ?? 0) + 1;
    this.#chances[name] = occasion;
    if (!picks(occasion)) return false;
    this.note(name);
    return true;
  }

  /** Whether a quirk's list has this block or command. */
  lists(name: Extract<QuirkName, `${string}Blocks` | `${string}Commands`>, item: number | string): boolean {
    const list = this.settings[name] as unknown[] | undefined;
    if (!list?.includes(item)) return false;
    this.note(name);
    return true;
  }

  /** The milliseconds that this block stalls for, if it does. */
  stall(name: 'readStall' | 'writeStall'): number | undefined {
    const stall = this.settings[name];
    return stall && this.strikes(name, (occasion) => occasion % stall.every === 0) ? stall.ms : undefined;
  }

  /** Flips a bit of `data`, if the clock is too fast for it. */
  addNoise(data: Uint8Array, hz: number): void {
    const errors = this.settings.bitErrors;
    if (!errors || hz <= errors.aboveHz) return;
    if (!this.strikes('bitErrors', (occasion) => occasion % (errors.every ?? 1) === 0)) return;
    const count = this.exercised.bitErrors ?? 0;
    data[(count * 37) % data.length] ^= 1 << (count % 8);
  }
}
