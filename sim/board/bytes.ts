import { types } from 'node:util';

/** A board's string, which is bytes, for some text. */
export const toByteString = (text: string): string => Buffer.from(text).toString('latin1');

export const fromByteString = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();

/** Parses a board's JSON, whose strings are UTF-8 bytes. */
export function parseResult(json: string | undefined): unknown {
  if (json === undefined) return undefined;
  return JSON.parse(json, (_, value) => (typeof value === 'string' ? fromByteString(value) : value));
}

/** A copy of the bytes of whatever Espruino takes as data: numbers, strings, arrays and `{ data, count }`, nested. */
export function toBytes(data: unknown): Buffer {
  if (typeof data === 'string') return Buffer.from(data, 'latin1');
  if (typeof data === 'number' || typeof data === 'boolean') return Buffer.of(Number(data));
  if (ArrayBuffer.isView(data)) return Buffer.from(data as Uint8Array);
  if (Array.isArray(data)) return Buffer.concat(data.map(toBytes));
  const given = (data ?? {}) as { byteLength?: number; data?: unknown; count?: number; callback?(): unknown };
  if (given.byteLength !== undefined) return Buffer.from(new Uint8Array(data as ArrayBuffer));
  if (given.callback) return toBytes(given.callback());
  if (given.count !== undefined) return Buffer.concat(Array(given.count).fill(toBytes(given.data)));
  throw new TypeError(`Expecting a number or something iterable, got ${typeof data}`);
}

type Mapping = ArrayLike<number> | ((value: number, index: number) => number);

/** `E.mapInPlace`, for whole elements. What a table lacks gives 0. */
export function mapInPlace(from: Uint8Array, to: Uint8Array, map?: Mapping, bits?: number): void {
  if (bits) throw new Error('The simulated E.mapInPlace does not unpack bits');
  for (let index = 0; index < Math.min(from.length, to.length); index++) {
    const value = from[index];
    to[index] = typeof map === 'function' ? map(value, index) : map ? (map[value] ?? 0) : value;
  }
}

/** `E.sum`, which takes the elements of a `Uint32Array` as signed. */
export function sum(items: string | ArrayBuffer | Iterable<number>): number {
  const wraps = types.isUint32Array(items);
  let total = 0;
  const isBytes = typeof items === 'string' || types.isArrayBuffer(items);
  for (const item of isBytes ? toBytes(items) : items) total += wraps ? item | 0 : item;
  return total;
}
