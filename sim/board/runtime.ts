import { format } from 'node:util';
import { type Context, createContext, Script } from 'node:vm';
import type { VirtualClock } from '../clock.ts';
import { fromByteString, mapInPlace, parseResult, sum, toByteString, toBytes } from './bytes.ts';
import { LANGUAGE, type LanguageHost } from './language.ts';
import { Pins } from './pins.ts';
import { pipe } from './pipe.ts';
import { spiGlobals } from './spi.ts';
import { TICK_MS, Timers } from './timers.ts';
import type { Wires } from './wires.ts';

export interface RuntimeOptions {
  wires: Wires;
  clock: VirtualClock;
  /** The source text of a module, or its exports. */
  findModule(name: string): string | object;
  print(line: string): void;
}

/** As parameters of a module, since a global is slow to look up in a context. */
const BUSY_GLOBALS = ['Math', 'String', 'Uint8Array', 'E', 'getTime'];

/** One run of a board's program, from reset: a V8 context with Espruino's globals in it. */
export class Runtime {
  readonly pins: Pins;
  // The mode settles the context's promises at the end of each script, so that no test has to await them.
  readonly globals: Context = createContext({}, { microtaskMode: 'afterEvaluate' });
  readonly #options: RuntimeOptions;
  readonly #timers: Timers;
  readonly #modules = new Map<string, { exports: unknown }>();
  readonly #settlePromises = new Script('');
  /** A board's clock starts at 1970. */
  #offsetMs: number;
  #zoneMs = 0;
  #watchdog: { ms: number; automatic: boolean; kickedAt: number } | undefined;

  constructor(options: RuntimeOptions) {
    this.#options = options;
    this.#offsetMs = -options.clock.now();
    this.#timers = new Timers(options.clock);
    this.pins = new Pins(options.wires);
    const host: LanguageHost = {
      nowMs: () => this.#nowMs(),
      zoneMs: () => this.#zoneMs,
      later: (task) => this.#timers.queue(task),
    };
    this.#evaluate(LANGUAGE)(host);
    // Objects made in the context have `on` and `emit`, as all do on a board.
    const [global, E, process, Bytes] = this.#evaluate(
      '[globalThis, {}, { env: {}, memory: () => ({}) }, Uint8Array]',
    );
    const print = (...values: unknown[]): void =>
      options.print(fromByteString(values.map((value) => format('%s', value)).join(' ')));
    Object.assign(this.globals, this.pins.globals(), spiGlobals(options.wires, Bytes), this.#timeGlobals(), {
      global,
      process,
      E: Object.assign(E, this.#utilities(Bytes)),
      print,
      console: { log: print, info: print, warn: print, error: print, debug: print },
      require: (name: string) => this.#require(name),
      atob: (text: string) => Buffer.from(text, 'base64').toString('latin1'),
      btoa: (data: unknown) => toBytes(data).toString('base64'),
    });
  }

  /** Evaluates `source` at the top level, and returns its value by way of JSON. Text goes in and out as UTF-8. */
  run(source: string): unknown {
    return parseResult(JSON.stringify(this.#task(() => this.#evaluate(toByteString(source)))));
  }

  /** Runs a program as a board does at power-on. */
  start(source: string, filename: string): void {
    this.#task(() => this.#evaluate(toByteString(source), filename));
    this.run('E.emit("init"); if (global.onInit) setTimeout(onInit, 0); 0');
  }

  drive(pin: string, level: number): void {
    for (const call of this.pins.drive(pin, level, this.#nowMs() / 1000)) this.#task(call);
  }

  /** Runs the next timer or event that is due by the time `end`. Returns false if there is none. */
  step(end: number): boolean {
    const task = this.#timers.take(end);
    if (!task) return false;
    this.#task(task);
    this.#options.clock.sleep(TICK_MS);
    return true;
  }

  #evaluate(source: string, filename?: string): ReturnType<Script['runInContext']> {
    return new Script(source, { filename }).runInContext(this.globals);
  }

  #task<T>(task: () => T): T {
    if (this.#watchdog?.automatic) this.#watchdog.kickedAt = this.#options.clock.now();
    const result = task();
    this.#settlePromises.runInContext(this.globals);
    this.#checkWatchdog();
    return result;
  }

  #checkWatchdog(): void {
    if (!this.#watchdog) return;
    const { ms, kickedAt } = this.#watchdog;
    const waited = Math.round(this.#options.clock.now() - kickedAt);
    if (waited > ms)
      throw new Error(`The watchdog of ${ms} ms would have reset the board: no kick for ${waited} ms`);
  }

  #nowMs(): number {
    const { clock } = this.#options;
    clock.sleep(TICK_MS);
    return clock.now() + this.#offsetMs;
  }

  #require(name: string): unknown {
    let module = this.#modules.get(name);
    if (module) return module.exports;
    const found = this.#options.findModule(name);
    if (typeof found !== 'string') return found;
    module = this.#evaluate('({ exports: {} })') as { exports: unknown };
    this.#modules.set(name, module);
    // The inner function lets the module declare names that are parameters of the outer one.
    const wrapped = `(function (module, exports, ${BUSY_GLOBALS}) { (function () { ${found}\n}).call(exports) })`;
    this.#evaluate(wrapped, name)(module, module.exports, ...this.#evaluate(`[${BUSY_GLOBALS}]`));
    return module.exports;
  }

  #timeGlobals(): object {
    const timers = this.#timers;
    const starter =
      (repeats: boolean) =>
      (task: string | ((...args: unknown[]) => void), ms: number, ...args: unknown[]) =>
        timers.add(() => (typeof task === 'string' ? this.#evaluate(task) : task(...args)), ms, repeats);
    return {
      getTime: () => this.#nowMs() / 1000,
      setTime: (seconds: number) => {
        this.#offsetMs = seconds * 1000 - this.#options.clock.now();
      },
      setTimeout: starter(false),
      setInterval: starter(true),
      changeInterval: timers.change.bind(timers),
      clearTimeout: timers.clear.bind(timers),
      clearInterval: timers.clear.bind(timers),
    };
  }

  /** The members of `E`. */
  #utilities(Bytes: Uint8ArrayConstructor): object {
    const { clock } = this.#options;
    const text = (...data: unknown[]): string => toBytes(data).toString('latin1');
    return {
      toString: text,
      toFlatString: text,
      isUTF8: () => false,
      toUint8Array: (...data: unknown[]) => new Bytes(toBytes(data)),
      toArrayBuffer: (data: string) => new Bytes(toBytes(data)).buffer,
      sum,
      mapInPlace,
      clip: (value: number, least: number, most: number) => Math.min(Math.max(value, least), most),
      pipe: pipe.bind(undefined, (task) => this.#timers.queue(task)),
      getTemperature: () => 21.5,
      setTimeZone: (hours: number) => {
        this.#zoneMs = hours * 3_600_000;
      },
      enableWatchdog: (seconds: number, automatic = true) => {
        this.#watchdog = { ms: seconds * 1000, automatic, kickedAt: clock.now() };
      },
      kickWatchdog: () => {
        this.#checkWatchdog();
        if (this.#watchdog) this.#watchdog.kickedAt = clock.now();
      },
    };
  }
}
