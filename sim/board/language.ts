// Brings a fresh V8 context closer to Espruino's JavaScript. The text runs inside that context.

const ABSENT = {
  globalThis: 'Map Set WeakMap WeakSet WeakRef Symbol BigInt Proxy Reflect RangeError',
  Math: 'imul clz32 trunc log2',
  Number: 'isInteger isSafeInteger isFinite',
  Object: 'freeze is',
  Array: 'from',
  ArrayBuffer: 'isView',
  Promise: 'race allSettled any',
  'Promise.prototype': 'finally',
  'ArrayBuffer.prototype': 'slice',
  'Array.prototype': 'copyWithin flat at lastIndexOf keys entries',
  'String.prototype': 'trimEnd codePointAt localeCompare normalize at',
  'Object.getPrototypeOf(Uint8Array)': 'from',
  'Object.getPrototypeOf(Uint8Array.prototype)': 'copyWithin at',
};

const STRINGS = String.raw`
  const { fromCharCode } = String;
  String.fromCharCode = (...codes) => fromCharCode(...codes.map((code) => code & 255));
  // ARM boards change the case of Latin-1 too, which spoils UTF-8.
  const shift = (by) => (letter) => fromCharCode(letter.charCodeAt(0) + by);
  String.prototype.toUpperCase = function () { return this.replace(/[a-z\xe0-\xf6\xf8-\xfe]/g, shift(-32)); };
  String.prototype.toLowerCase = function () { return this.replace(/[A-Z\xc0-\xd6\xd8-\xde]/g, shift(32)); };
`;

const TYPED_ARRAYS = `
  // Node's own arrays pass too, so that a test can hand a Buffer in.
  const { toStringTag, hasInstance } = Symbol;
  Object.defineProperty(Uint8Array, hasInstance, { value: (value) => value?.[toStringTag] === 'Uint8Array' });
  const typed = Object.getPrototypeOf(Uint8Array.prototype);
  const { subarray, set } = typed;
  typed.subarray = function (start = 0, end = this.length) {
    if (start > this.length || end > this.length) {
      throw new Error('subarray is out of bounds, and on a board would reach into other variables');
    }
    return subarray.call(this, start, end);
  };
  typed.set = function (items, at) {
    set.call(this, typeof items === 'string' ? items.split('').map((letter) => letter.charCodeAt(0)) : items, at);
  };
  typed.slice = function (start, end) { return [...this].slice(start, end); };
  typed.toJSON = function () { return [...this]; };
`;

const EVENTS = `
  const events = {
    on(name, listener) { this['#on' + name] = [...(this['#on' + name] ?? []), listener]; },
    emit(name, ...args) {
      for (const listener of this['#on' + name] ?? []) host.later(() => listener.apply(this, args));
    },
    removeListener(name, listener) { this['#on' + name] = this['#on' + name]?.filter((each) => each !== listener); },
    removeAllListeners(name) {
      for (const key of Object.keys(this)) if (name ? key === '#on' + name : key.startsWith('#on')) delete this[key];
    },
  };
  for (const name in events) {
    Object.defineProperty(Object.prototype, name, { value: events[name], writable: true, configurable: true });
  }
`;

// The board's clock and time zone, in place of the computer's.
const DATES = `
  const Native = Date;
  function BoardDate(...parts) {
    const time = parts.length > 1 ? Native.UTC(...parts) - host.zoneMs() : parts.length ? parts[0] : host.nowMs();
    return new Native(time);
  }
  globalThis.Date = Object.assign(BoardDate, { prototype: Native.prototype, parse: Native.parse, now: host.nowMs });
  Native.prototype.getTimezoneOffset = () => 0 - host.zoneMs() / 60000;
  for (const field of ['FullYear', 'Month', 'Date', 'Day', 'Hours', 'Minutes', 'Seconds']) {
    const local = (date) => new Native(date.getTime() + host.zoneMs());
    Native.prototype['get' + field] = function () { return local(this)['getUTC' + field](); };
    if (field === 'Day') continue;
    Native.prototype['set' + field] = function (...values) {
      return this.setTime(local(this)['setUTC' + field](...values) - host.zoneMs());
    };
  }
`;

const REMOVALS = Object.entries(ABSENT).map(
  ([owner, names]) => `for (const name of '${names}'.split(' ')) delete ${owner}[name];`,
);

/** What `LANGUAGE` needs from outside. */
export interface LanguageHost {
  nowMs(): number;
  zoneMs(): number;
  /** Runs `task` once the present one has ended. */
  later(task: () => void): void;
}

/** The source of a function that takes a `LanguageHost`. */
export const LANGUAGE = `(host) => {
  const { Object } = globalThis;
  ${[STRINGS, TYPED_ARRAYS, EVENTS, DATES, ...REMOVALS].join('\n')}
}`;
