import type { Operation } from '../io/operation.ts';
import { DirectoryScan } from '../layout/directory-scan.ts';
import { isDirectory } from '../layout/entry.ts';
import { pathError } from './path-error.ts';
import { nextChild } from './paths.ts';
import type { LiveEntry, VolumeState } from './state.ts';
import { freeTail } from './survey.ts';

/** Fails unless `entry` can lose its name, and is a directory or not as `asDirectory` says. */
export function* checkRemovable(
  state: VolumeState,
  entry: LiveEntry,
  path: string,
  asDirectory: boolean,
): Operation {
  if (isDirectory(entry) !== asDirectory) throw pathError(asDirectory ? 'ENOTDIR' : 'EISDIR', path);
  if (!entry.directory) throw pathError('EBUSY', path);
  if (!asDirectory) return;
  const scan = new DirectoryScan(state.layout, entry);
  if (yield* nextChild(state, scan)) throw pathError('ENOTEMPTY', path);
  if (scan.unread) throw scan.unread;
}

export function* removeEntry(
  state: VolumeState,
  entry: LiveEntry,
  path: string,
  asDirectory: boolean,
): Operation {
  yield* checkRemovable(state, entry, path, asDirectory);
  if (state.isOpen(entry)) throw pathError('EBUSY', path);
  state.checkWritable(entry);
  yield* freeTail(state, entry);
  yield* state.beginChange();
  state.changes++;
  state.pendingRemoval = { entry };
  state.freeLater(entry);
  yield* state.flushPending();
}
