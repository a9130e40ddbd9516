import type { Wires } from './wires.ts';

const numbered = (prefix: string, first: number, last: number): string[] =>
  Array.from({ length: last - first + 1 }, (_, index) => `${prefix}${first + index}`);

const NAMES = [
  ...numbered('D', 0, 47),
  ...['A', 'B', 'C', 'H'].flatMap((port) => numbered(port, 0, 15)),
  ...numbered('BTN', 1, 4),
  ...numbered('LED', 1, 3),
];

interface Watch {
  pin: Pin;
  listener(event: { state: boolean; time: number; lastTime?: number; pin: Pin }): void;
  edge?: 'rising' | 'falling' | 'both' | number;
  repeat?: boolean;
  lastTime?: number;
}

export class Pin {
  /** From 0 to 1: what was last written, by the program or from outside. */
  level = 0;
  #mode = 'input';
  readonly #name: string;
  readonly #wires: Wires;

  constructor(name: string, wires: Wires) {
    this.#name = name;
    this.#wires = wires;
  }

  write(level: unknown): void {
    this.level = level ? 1 : 0;
    this.#wires.write(this.#name, level);
  }

  set(): void {
    this.write(1);
  }

  reset(): void {
    this.write(0);
  }

  toggle(): boolean {
    this.write(!this.read());
    return this.read();
  }

  read(): boolean {
    return this.level >= 0.5;
  }

  mode(mode: string): void {
    this.#mode = mode;
    if (mode === 'input_pullup') this.level = 1;
  }

  getMode(): string {
    return this.#mode;
  }

  toString(): string {
    return this.#name;
  }
}

/** A board's pins, and the watches on them. */
export class Pins {
  readonly byName: Record<string, Pin>;
  readonly #watches = new Map<number, Watch>();
  #lastId = 0;

  constructor(wires: Wires) {
    const pins = Object.fromEntries(NAMES.map((name) => [name, new Pin(name, wires)]));
    this.byName = { ...pins, BTN: pins.BTN1, LED: pins.LED1 };
  }

  static isName(name: unknown): boolean {
    return name === 'BTN' || name === 'LED' || NAMES.includes(name as string);
  }

  /** Drives a pin from outside, and returns the calls that its watches ask for. */
  drive(name: string, level: number, time: number): (() => void)[] {
    const pin = this.byName[name];
    const before = pin.read();
    pin.level = level;
    const state = pin.read();
    const unwanted: unknown[] = state ? ['falling', -1] : ['rising', 1];
    const calls: (() => void)[] = [];
    for (const [id, watch] of this.#watches) {
      if (watch.pin !== pin || state === before) continue;
      const event = { state, time, lastTime: watch.lastTime, pin };
      watch.lastTime = time;
      if (unwanted.includes(watch.edge)) continue;
      if (!watch.repeat) this.#watches.delete(id);
      calls.push(() => watch.listener(event));
    }
    return calls;
  }

  /** The pins, and Espruino's functions for them. */
  globals(): object {
    const find = (pin: unknown): Pin => {
      const found = this.byName[typeof pin === 'number' ? `D${pin}` : `${pin}`];
      if (!(found instanceof Pin)) throw new Error(`Invalid pin: ${pin}`);
      return found;
    };
    return {
      ...this.byName,
      Pin,
      digitalWrite(pins: unknown, value: number): void {
        if (!Array.isArray(pins)) find(pins).write(value);
        else for (const [bit, pin] of [...pins].reverse().entries()) find(pin).write((value >> bit) & 1);
      },
      digitalRead: (pins: unknown) =>
        [pins].flat().reduce<number>((bits, pin) => bits * 2 + +find(pin).read(), 0),
      analogRead: (pin: unknown) => find(pin).level,
      pinMode: (pin: unknown, mode: string) => find(pin).mode(mode),
      setWatch: (listener: Watch['listener'], pin: unknown, options?: boolean | Partial<Watch>) => {
        // A watch on a button sees only presses, unless it is told otherwise.
        const edge = `${pin}`.startsWith('BTN') ? 'rising' : 'both';
        const given = typeof options === 'object' ? options : { repeat: options };
        this.#watches.set(++this.#lastId, { edge, ...given, listener, pin: find(pin) });
        return this.#lastId;
      },
      clearWatch: (id?: number) => void (id === undefined ? this.#watches.clear() : this.#watches.delete(id)),
    };
  }
}
