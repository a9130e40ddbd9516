import { corrupt } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { DirectoryScan } from '../layout/directory-scan.ts';
import { type Entry, isDirectory } from '../layout/entry.ts';
import { checkName, MAX_NAME_UNITS, trimName } from '../layout/names.ts';
import type { LiveEntry } from './live-entries.ts';
import { pathError } from './path-error.ts';
import type { VolumeState } from './state.ts';

/** Where a path leads: a name in a directory, and the entry of that name if there is one. */
export interface Place {
  path: string;
  directory: Entry;
  name: string;
  entry: LiveEntry | undefined;
}

export function refuseCycle(entry: Entry): void {
  if (!isDirectory(entry)) return;
  for (let above = entry.directory; above; above = above.directory) {
    if (above.first === entry.first) throw corrupt(`the directory ${entry.name} is inside itself`);
  }
}

export function* resolve(state: VolumeState, path: string): Operation<Place> {
  const root = state.layout.root;
  let directory = root;
  let name = '';
  let entry: LiveEntry | undefined = root;
  if (!path) throw pathError('ENOENT', path);
  for (const part of path.split(/[/\\]/)) {
    if (!entry) {
      if (part) throw pathError('ENOENT', path);
    } else if (!isDirectory(entry)) {
      throw pathError('ENOTDIR', path);
    } else if (part === '..') {
      entry = entry.directory ?? root;
      directory = entry.directory ?? root;
      name = entry.name;
    } else if (part && part !== '.') {
      directory = entry;
      name = trimName(part);
      entry = yield* state.layout.search.find(directory, part);
      if (entry) entry = state.live.current(entry);
      if (entry?.damage) throw corrupt(entry.damage);
      if (entry) refuseCycle(entry);
      if (!entry && name.length > MAX_NAME_UNITS) checkName(name);
    }
  }
  return { path, directory, name, entry };
}

/** A place to create a file at. With `exclusive`, there must be none yet. */
export function* resolveNew(state: VolumeState, path: string, exclusive: boolean): Operation<Place> {
  const place = yield* resolve(state, path);
  if (place.entry && exclusive) throw pathError('EEXIST', path);
  return place;
}

export function* lookUp(state: VolumeState, path: string): Operation<LiveEntry> {
  const entry = (yield* resolve(state, path)).entry;
  if (!entry) throw pathError('ENOENT', path);
  return entry;
}

export function endsInSeparator(path: string): boolean {
  return '/\\'.includes(path[path.length - 1]);
}

/** The next file or directory of a scan. */
export function* nextChild(state: VolumeState, scan: DirectoryScan): Operation<LiveEntry | undefined> {
  let entry = yield* scan.next();
  while (entry?.internal) entry = yield* scan.next();
  return entry && state.live.current(entry);
}
