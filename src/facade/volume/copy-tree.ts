// `cp`, made of a volume's own calls. Each is queued apart, so a filter may use the volume, and a logger goes on.
import { constants, type Stats } from 'node:fs';
import { posix } from 'node:path';
import { sdError } from '../../io/errors.ts';
import type { Awaitable, Operation } from '../../io/operation.ts';
import { toBoolean, toInteger, toOptions, toPath, wrongType } from '../calls/arguments.ts';
import { isWritableMode } from '../calls/attributes.ts';
import { callError } from '../calls/errors.ts';

export interface CopyCalls {
  lstat(path: string, options?: { throwIfNoEntry?: boolean }): Awaitable<Stats | undefined>;
  realpath(path: string): Awaitable<string>;
  readdir(path: string): Awaitable<string[]>;
  mkdir(path: string, options?: { recursive: true }): unknown;
  copyFile(src: string, dest: string, mode: number): unknown;
  chmod(path: string, mode: number): unknown;
  utimes(path: string, atime: Date, mtime: Date): unknown;
}

interface Settings {
  recursive: boolean;
  force: boolean;
  errorOnExist: boolean;
  preserveTimestamps: boolean;
  mode: number;
  filter: (src: string, dest: string) => unknown;
}

function toSettings(options: unknown): Settings {
  const {
    recursive,
    force = true,
    errorOnExist,
    preserveTimestamps,
    mode,
    filter = () => true,
  } = toOptions(options);
  if (typeof filter !== 'function') throw wrongType('filter', 'a function', filter);
  return {
    recursive: toBoolean('recursive', recursive),
    force: toBoolean('force', force),
    errorOnExist: toBoolean('errorOnExist', errorOnExist),
    preserveTimestamps: toBoolean('preserveTimestamps', preserveTimestamps),
    mode: toInteger('mode', mode ?? 0, 0, 7),
    filter: filter as Settings['filter'],
  };
}

function cpError(code: string, what: string, path: string, advice?: string): unknown {
  return callError(sdError(code, what, advice), 'cp', path);
}

function* statIfThere(volume: CopyCalls, path: string): Operation<Stats | undefined> {
  return (yield volume.lstat(path, { throwIfNoEntry: false })) as Stats | undefined;
}

/** Compares stored names, since two spellings of a path may differ in case. */
function* isInside(volume: CopyCalls, directory: string, path: string): Operation<boolean> {
  let existing = posix.resolve('/', path.replaceAll('\\', '/'));
  while (!(yield* statIfThere(volume, existing))) existing = posix.dirname(existing);
  const outer = posix.join((yield volume.realpath(directory)) as string, '/');
  return `${yield volume.realpath(existing)}/`.startsWith(outer);
}

function checkPair(src: string, source: Stats, dest: string, target: Stats): void {
  if (source.ino === target.ino) throw cpError('ERR_FS_CP_EINVAL', 'src and dest cannot be the same', dest);
  if (source.isDirectory() === target.isDirectory()) return;
  throw source.isDirectory()
    ? cpError('ERR_FS_CP_DIR_TO_NON_DIR', `the directory ${src} cannot replace a file`, dest)
    : cpError('ERR_FS_CP_NON_DIR_TO_DIR', `the file ${src} cannot replace a directory`, dest);
}

function* copyOneFile(
  volume: CopyCalls,
  src: string,
  source: Stats,
  dest: string,
  target: Stats | undefined,
  settings: Settings,
): Operation {
  if (target && !settings.force) {
    if (settings.errorOnExist) throw cpError('ERR_FS_CP_EEXIST', 'file already exists', dest);
    return;
  }
  const locked = target !== undefined && !isWritableMode(target.mode);
  if (locked) yield volume.chmod(dest, 0o644);
  try {
    // Node deletes the target first, so COPYFILE_EXCL never meets it.
    yield volume.copyFile(src, dest, settings.mode & ~constants.COPYFILE_EXCL);
  } catch (error) {
    if (locked) yield volume.chmod(dest, target.mode);
    throw error;
  }
  if (settings.preserveTimestamps) yield volume.utimes(dest, source.atime, source.mtime);
  if (!isWritableMode(source.mode)) yield volume.chmod(dest, source.mode);
}

export function* copyTree(volume: CopyCalls, from: unknown, to: unknown, options: unknown): Operation {
  const top = [toPath(from, 'src'), toPath(to, 'dest')];
  const settings = toSettings(options);
  const waiting = [top];
  for (let pair = waiting.pop(); pair; pair = waiting.pop()) {
    const [src, dest] = pair;
    if (!(yield settings.filter(src, dest))) continue;
    const source = (yield volume.lstat(src)) as Stats;
    const target = yield* statIfThere(volume, dest);
    if (target) checkPair(src, source, dest, target);
    if (source.isDirectory() && pair === top) {
      if (yield* isInside(volume, src, dest)) {
        throw cpError('ERR_FS_CP_EINVAL', `cannot copy ${src} into itself`, dest);
      }
      if (!settings.recursive) {
        throw cpError('ERR_FS_EISDIR', 'the path is a directory', src, 'pass { recursive: true }');
      }
    }
    if (!target && pair === top) {
      const parent = posix.dirname(dest.replaceAll('\\', '/'));
      if (!(yield* statIfThere(volume, parent))) yield volume.mkdir(parent, { recursive: true });
    }
    if (source.isFile()) {
      yield* copyOneFile(volume, src, source, dest, target, settings);
      continue;
    }
    if (!target) yield volume.mkdir(dest);
    const names = (yield volume.readdir(src)) as string[];
    for (const name of names.reverse()) waiting.push([posix.join(src, name), posix.join(dest, name)]);
  }
}
