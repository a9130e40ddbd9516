// The arguments of the calls that mirror node:fs. A bad one gets the class and code of error that it gets there.
import { inspect, types } from 'node:util';
import type { SdError } from '../../io/errors.ts';

function argumentError(kind: ErrorConstructor, code: string, name: string, wanted: string, value: unknown) {
  const shown = inspect(value, { depth: -1, maxStringLength: 40, breakLength: Number.POSITIVE_INFINITY });
  return Object.assign(new kind(`${code}: ${name} must be ${wanted}, not ${shown}`), { code });
}

export function wrongType(name: string, wanted: string, value: unknown): SdError {
  return argumentError(TypeError, 'ERR_INVALID_ARG_TYPE', name, wanted, value);
}

export function wrongValue(name: string, wanted: string, value: unknown): SdError {
  return argumentError(TypeError, 'ERR_INVALID_ARG_VALUE', name, wanted, value);
}

export function toInteger(name: string, value: unknown, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw argumentError(RangeError, 'ERR_OUT_OF_RANGE', name, `an integer from ${min} to ${max}`, value);
}

export function toBoolean(name: string, value: unknown): boolean {
  if (value === undefined || typeof value === 'boolean') return value === true;
  throw wrongType(name, 'true or false', value);
}

/** A position in a file, or undefined for the file's own. */
export function toPosition(value: unknown): number | undefined {
  if (value === undefined || value === null) return undefined;
  const position = toInteger('position', typeof value === 'bigint' ? Number(value) : value, -1);
  return position < 0 ? undefined : position;
}

/** Node writes at the file's own position when given anything else, and `write(text, 'utf8')` relies on it. */
export function toWritePosition(value: unknown): number | undefined {
  const isPosition = (typeof value === 'number' || typeof value === 'bigint') && !(value < 0);
  return isPosition ? toPosition(value) : undefined;
}

/** A size for `truncate`, where a negative one counts as 0. */
export function toLength(value: unknown = 0): number {
  return Math.max(0, toInteger('len', value, Number.MIN_SAFE_INTEGER));
}

/** Permission bits, as a number or in octal digits. */
export function toMode(value: unknown): number {
  if (typeof value !== 'string') return toInteger('mode', value, 0, 0xffffffff);
  if (/^[0-7]+$/.test(value)) return toMode(Number.parseInt(value, 8));
  throw wrongValue('mode', 'a number or a string of octal digits', value);
}

function urlPath(name: string, url: URL): string {
  try {
    const isPlain = url.protocol === 'file:' && !url.host && !/%2f|%5c/i.test(url.pathname);
    if (isPlain) return decodeURIComponent(url.pathname);
  } catch {
    // A broken escape is refused like any other fault.
  }
  throw wrongValue(name, 'a file: URL with no host and no escaped separator', url.href);
}

export function toPath(value: unknown, name = 'path'): string {
  let path: string;
  if (typeof value === 'string') path = value;
  else if (types.isUint8Array(value)) path = asBuffer(value).toString();
  else if (value instanceof URL) path = urlPath(name, value);
  else throw wrongType(name, 'a string, a Buffer or a URL', value);
  if (path.includes('\0')) throw wrongValue(name, 'free of null bytes', path);
  return path;
}

export type Options = Readonly<Record<string, unknown>>;

export function toOptions(value: unknown): Options {
  if (value === undefined || value === null) return {};
  if (typeof value !== 'object') throw wrongType('options', 'an object', value);
  return value as Options;
}

/** Options that may be given as just an encoding. */
export function toTextOptions(value: unknown): Options {
  return typeof value === 'string' ? { encoding: value } : toOptions(value);
}

/** An encoding, or undefined if none is given. */
export function toEncoding(value: unknown): BufferEncoding | undefined {
  if (value === undefined || value === null || value === '' || value === 'buffer') return undefined;
  if (typeof value === 'string' && Buffer.isEncoding(value)) return value;
  throw wrongValue('encoding', "an encoding such as 'utf8'", value);
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function decoded(bytes: Uint8Array, encoding: BufferEncoding | undefined): Buffer | string {
  return encoding ? asBuffer(bytes).toString(encoding) : asBuffer(bytes);
}

/** Part of a typed array or DataView, sharing its memory. Both numbers count bytes. */
export function bytesOf(view: ArrayBufferView, offset: number, length: number): Uint8Array {
  if (view instanceof Uint8Array && length === view.length) return view;
  return new Uint8Array(view.buffer, view.byteOffset + offset, length);
}

export function toViews(buffers: unknown): Uint8Array[] {
  if (Array.isArray(buffers) && buffers.every(ArrayBuffer.isView)) {
    return buffers.map((view) => bytesOf(view, 0, view.byteLength));
  }
  throw wrongType('buffers', 'an array of Buffers, typed arrays or DataViews', buffers);
}

export function toContent(data: unknown, encoding: BufferEncoding | undefined, name = 'data'): Uint8Array {
  if (typeof data === 'string') return Buffer.from(data, encoding);
  if (ArrayBuffer.isView(data)) return bytesOf(data, 0, data.byteLength);
  throw wrongType(name, 'a string, a Buffer, a typed array or a DataView', data);
}

/** A time for `utimes`, in milliseconds. As on Node, a number counts seconds and a negative one means now. */
export function toTime(name: string, value: unknown, now: () => number): number {
  if (typeof value === 'number' && value < 0 && Number.isFinite(value)) return now();
  let ms = Number.NaN;
  if (types.isDate(value)) ms = value.getTime();
  else if (typeof value === 'number' || typeof value === 'string') ms = Math.round(Number(value) * 1000);
  if (!Number.isFinite(ms)) throw wrongType(name, 'a valid Date or a time in seconds', value);
  // Beyond this a Date is invalid, and would be stored as the earliest time instead of the latest.
  return Math.min(ms, 8.64e15);
}

export function toSignal(value: unknown): AbortSignal | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'object' && value !== null && 'aborted' in value) return value as AbortSignal;
  throw wrongType('signal', 'an AbortSignal', value);
}

export function checkNotAborted(signal: AbortSignal | undefined): void {
  if (!signal?.aborted) return;
  const error = new Error('The operation was aborted', { cause: signal.reason });
  throw Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' });
}
