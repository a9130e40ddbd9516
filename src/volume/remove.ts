import type { Operation } from '../io/operation.ts';
import { DirectoryScan } from '../layout/directory-scan.ts';
import { isDirectory } from '../layout/entry.ts';
import type { LiveEntry } from './live-entries.ts';
import { pathError } from './path-error.ts';
import { nextChild, refuseCycle } from './paths.ts';
import { freeTail } from './scan-ownership.ts';
import type { VolumeState } from './state.ts';

/** How many entries of a tree are removed at once. A power cut can leave the clusters of that many for a repair. */
const BATCH_ENTRIES = 256;
const FIRST_BATCH_ENTRIES = 1;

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

/** Fails, or else leaves nothing to do but take the name away and free the clusters. */
function* prepareRemoval(
  state: VolumeState,
  entry: LiveEntry,
  path: string,
  asDirectory: boolean,
): Operation {
  yield* checkRemovable(state, entry, path, asDirectory);
  if (state.live.isOpen(entry)) throw pathError('EBUSY', path);
  state.checkWritable(entry);
  yield* freeTail(state, entry);
  yield* state.beginChange();
}

export function* removeEntry(
  state: VolumeState,
  entry: LiveEntry,
  path: string,
  asDirectory: boolean,
): Operation {
  yield* prepareRemoval(state, entry, path, asDirectory);
  state.changes++;
  state.pending.removal = { entry };
  state.freeLater(entry);
  yield* state.flushPending();
}

/** An entry of a tree that is being removed. */
interface TreeEntry {
  entry: LiveEntry;
  path: string;
  /** Those of a higher rank go first: files, and then directories from the deepest up. */
  rank: number;
}

function* removeTogether(state: VolumeState, entries: LiveEntry[]): Operation {
  if (entries.length === 0) return;
  state.changes++;
  state.pending.batch = entries;
  for (const entry of entries) state.freeLater(entry);
  yield* state.flushPending();
}

/** Empties `batch`. A directory loses its name only once all that was in it is off the card. */
function* removeBatch(state: VolumeState, batch: Map<number, TreeEntry>): Operation {
  const sorted = [...batch.values()].sort((a, b) => b.rank - a.rank);
  batch.clear();
  for (let next = 0; next < sorted.length; ) {
    const together: LiveEntry[] = [];
    try {
      for (const { rank } = sorted[next]; sorted[next]?.rank === rank; next++) {
        const { entry, path } = sorted[next];
        yield* prepareRemoval(state, entry, path, isDirectory(entry));
        together.push(entry);
      }
    } finally {
      yield* removeTogether(state, together);
    }
  }
}

/** Removes a directory and all that is in it, in batches that share their writes. `checkpoint` may throw to stop it. */
export function* removeTree(
  state: VolumeState,
  top: LiveEntry,
  topPath: string,
  checkpoint?: () => void,
): Operation {
  const levelOf = (directory: LiveEntry, path: string) => ({
    directory,
    path,
    scan: new DirectoryScan(state.layout, directory),
  });
  const stack = [levelOf(top, topPath)];
  const batch = new Map<number, TreeEntry>();
  // A user who has named the wrong directory stops it at once, so such a removal starts gently.
  let limit = checkpoint ? FIRST_BATCH_ENTRIES : BATCH_ENTRIES;
  try {
    while (stack.length > 0) {
      const level = stack[stack.length - 1];
      const { skipped } = level.scan;
      const child = yield* nextChild(state, level.scan);
      // Some of its slots may be in the block that could not be read, and would be left behind.
      if (child && level.scan.skipped > skipped) continue;
      if (!child) {
        if (level.scan.unread) throw level.scan.unread;
        batch.set(level.directory.id, { entry: level.directory, path: level.path, rank: stack.length });
        stack.pop();
      } else if (!batch.has(child.id)) {
        // That leaves out what is met twice, in a directory that damage has given two names.
        const path = `${level.path}/${child.name}`;
        refuseCycle(child);
        if (isDirectory(child)) stack.push(levelOf(child, path));
        else batch.set(child.id, { entry: child, path, rank: Number.MAX_SAFE_INTEGER });
      }
      if (batch.size < limit) continue;
      yield* removeBatch(state, batch);
      checkpoint?.();
      limit = Math.min(2 * limit, BATCH_ENTRIES);
    }
  } finally {
    // What came before a fault still goes.
    yield* removeBatch(state, batch);
  }
}
