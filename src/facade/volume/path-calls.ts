// The work of the calls that take a path, where it is more than one operation of the core.

import { type BigIntStatsFs, constants, type StatsFs } from 'node:fs';
import { hasCode, type SdError, sdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { READ } from '../../volume/flags.ts';
import { lookUp } from '../../volume/paths.ts';
import type { Volume } from '../../volume/volume.ts';
import {
  checkNotAborted,
  decoded,
  toBoolean,
  toEncoding,
  toInteger,
  toOptions,
  toSignal,
  toTextOptions,
} from '../calls/arguments.ts';
import { fromAttributeBits, readOnlyChange } from '../calls/attributes.ts';
import { callError, withSyscall } from '../calls/errors.ts';
import { toStats, toStatsFs } from '../calls/stats.ts';
import type { Attributes } from '../calls/types.ts';
import { type NameEncoder, nameEncoder, toDirent } from '../directory/dirent.ts';
import { toOpenMode } from '../file/open-flags.ts';

const ENTRIES_PER_YIELD = 256;
/** The codes that Node's readFile meets while reading. The others come from opening the file. */
const READ_ERRORS = ['EISDIR', 'EIO', 'EBADF'];
const TEMP_ATTEMPTS = 100;

function isMissing(error: unknown): boolean {
  return hasCode(error, 'ENOENT') || hasCode(error, 'ENOTDIR');
}

function* readWithFlags(core: Volume, path: string, mode: number): Operation<Uint8Array> {
  const file = yield* core.open(path, mode);
  try {
    return yield* file.readFile();
  } finally {
    yield* file.close();
  }
}

export function readFile(core: Volume, path: string, options: unknown): Operation<Buffer | string> {
  const given = toTextOptions(options);
  const mode = toOpenMode(given.flag ?? 'r');
  const reading = mode === READ ? core.readFile(path) : readWithFlags(core, path, mode);
  return readDecoded(reading, path, toEncoding(given.encoding), toSignal(given.signal));
}

function* readDecoded(
  reading: Operation<Uint8Array>,
  path: string,
  encoding: BufferEncoding | undefined,
  signal: AbortSignal | undefined,
): Operation<Buffer | string> {
  checkNotAborted(signal);
  try {
    return decoded(yield* reading, encoding);
  } catch (error) {
    throw callError(error, READ_ERRORS.includes((error as SdError)?.code) ? 'read' : 'open', path);
  }
}

export function readdir(core: Volume, path: string, options: unknown): Operation<unknown[]> {
  const { encoding, recursive, withFileTypes } = toTextOptions(options);
  const withTypes = toBoolean('withFileTypes', withFileTypes);
  return list(core, path, toBoolean('recursive', recursive), withTypes, nameEncoder(encoding));
}

function* list(
  core: Volume,
  path: string,
  recursive: boolean,
  withTypes: boolean,
  encode: NameEncoder,
): Operation<unknown[]> {
  const results: unknown[] = [];
  for (const listed of yield* core.list(path, recursive)) {
    const { name, within } = listed;
    results.push(withTypes ? toDirent(path, listed, encode) : encode(within ? `${within}/${name}` : name));
    if (results.length % ENTRIES_PER_YIELD === 0) yield;
  }
  return results;
}

export function mkdir(core: Volume, path: string, options: unknown): Operation<unknown> {
  const isMode = typeof options === 'number' || typeof options === 'string';
  const recursive = !isMode && toBoolean('recursive', toOptions(options).recursive);
  return recursive ? core.mkdirAll(path) : core.mkdir(path);
}

export function* rm(core: Volume, path: string, options: unknown): Operation {
  const given = toOptions(options);
  const recursive = toBoolean('recursive', given.recursive);
  const force = toBoolean('force', given.force);
  const signal = toSignal(given.signal);
  checkNotAborted(signal);
  try {
    yield* core.rm(path, recursive, force, signal && (() => checkNotAborted(signal)));
  } catch (error) {
    const syscall = isMissing(error) ? 'lstat' : 'rm';
    // The fault may lie with a file deep in the tree.
    throw callError(error, syscall, (hasCode(error, 'EBUSY') && (error as SdError).path) || path);
  }
}

export function copyFile(core: Volume, from: string, to: string, mode: unknown): Operation {
  const flags = toInteger('mode', mode ?? 0, 0, 7);
  if (flags & constants.COPYFILE_FICLONE_FORCE) {
    throw callError(sdError('ENOTSUP', 'FAT cannot share data between files'), 'copyfile', from, to);
  }
  return withSyscall('copyfile', from, core.copyFile(from, to, (flags & constants.COPYFILE_EXCL) !== 0), to);
}

export function stat(core: Volume, path: string, options: unknown): Operation<unknown> {
  const { bigint, throwIfNoEntry = true } = toOptions(options);
  return statIfThere(core, path, toBoolean('bigint', bigint), toBoolean('throwIfNoEntry', throwIfNoEntry));
}

function* statIfThere(core: Volume, path: string, bigint: boolean, required: boolean): Operation<unknown> {
  try {
    return toStats(yield* core.stat(path), bigint);
  } catch (error) {
    if (required || !isMissing(error)) throw error;
  }
}

export function* realpath(core: Volume, path: string, encode: NameEncoder): Operation<string | Buffer> {
  yield* core.state.enter();
  let stored = '';
  for (let entry = yield* lookUp(core.state, path); entry.directory; entry = entry.directory) {
    stored = `/${entry.name}${stored}`;
  }
  return encode(stored || '/');
}

export function* mkdtemp(core: Volume, prefix: string, encode: NameEncoder): Operation<string | Buffer> {
  for (let attempts = TEMP_ATTEMPTS; ; attempts--) {
    const path =
      prefix +
      Math.floor(Math.random() * 36 ** 6)
        .toString(36)
        .padStart(6, '0');
    try {
      yield* core.mkdir(path);
      return encode(path);
    } catch (error) {
      if (attempts === 0 || !hasCode(error, 'EEXIST')) throw callError(error, 'mkdtemp', `${prefix}XXXXXX`);
    }
  }
}

export function* statfs(
  core: Volume,
  path: string,
  bigint: boolean,
  exact: boolean,
): Operation<StatsFs | BigIntStatsFs> {
  if (path !== '/') yield* core.access(path, false);
  return toStatsFs(core.type, yield* core.statfs(exact), bigint);
}

export function* access(core: Volume, path: string, mode: number): Operation {
  yield* core.access(path, (mode & constants.W_OK) !== 0);
  if (mode & constants.X_OK && !(yield* core.stat(path)).dir) {
    throw sdError('EACCES', 'no file on a FAT volume is executable');
  }
}

export function* getAttributes(core: Volume, path: string): Operation<Attributes> {
  return fromAttributeBits((yield* core.stat(path)).attributes);
}

export function* chmod(core: Volume, path: string, mode: number): Operation {
  const change = readOnlyChange(yield* core.stat(path), mode);
  core.state.checkWritable();
  if (change) yield* core.setAttributes(path, change.set, change.clear);
}
