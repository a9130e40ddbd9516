// Listings, and work on whole trees. Each walk keeps its own stack and is bounded, however damaged the tree.
import { corrupt, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { DirectoryScan } from '../layout/directory-scan.ts';
import { type Entry, isDirectory } from '../layout/entry.ts';
import { makeDirectory } from './create.ts';
import type { File } from './file.ts';
import { pathError } from './path-error.ts';
import { nextChild, refuseCycle, resolve } from './paths.ts';
import type { VolumeState } from './state.ts';

/** As on Linux. Without a limit, the paths of a deep tree take memory by the square of its depth. */
const LONGEST_LISTED_PATH = 4096;

export interface Listed {
  name: string;
  dir: boolean;
  /** The path of its directory from where the listing began: '' for a direct child. */
  within: string;
}

export function checkListedPath(path: string): void {
  if (path.length <= LONGEST_LISTED_PATH) return;
  throw sdError('ENAMETOOLONG', `a path has over ${LONGEST_LISTED_PATH} characters`, 'list it in parts');
}

/** The next `count` entries of an open directory; none at its end. Damage is reported there, after all the rest. */
export function* readBatch(directory: File, count: number): Operation<Listed[]> {
  yield* directory.enter(0);
  const { state, entry } = directory;
  directory.scan ??= new DirectoryScan(state.layout, entry);
  const batch: Listed[] = [];
  try {
    while (batch.length < count) {
      const child = yield* nextChild(state, directory.scan);
      if (!child) break;
      batch.push({ name: child.name, dir: isDirectory(child), within: '' });
    }
  } catch (error) {
    // What came before the fault is still worth having; the next batch meets it again.
    if (batch.length === 0) throw error;
  }
  if (batch.length === 0) directory.scan.checkComplete();
  return batch;
}

export function* listTree(state: VolumeState, top: Entry, recursive: boolean): Operation<Listed[]> {
  const listed: Listed[] = [];
  const visits = new Map<number, number>();
  const waiting = [{ directory: top, within: '' }];
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    const { directory, within } = next;
    const scan = new DirectoryScan(state.layout, directory);
    for (let child = yield* nextChild(state, scan); child; child = yield* nextChild(state, scan)) {
      const { name } = child;
      listed.push({ name, dir: isDirectory(child), within });
      if (recursive) {
        // A power cut can leave a moved directory under two names. More could multiply without end.
        const earlier = visits.get(child.id) ?? 0;
        if (earlier === 2) throw corrupt(`${name} is in several directories at once`);
        visits.set(child.id, earlier + 1);
      }
      if (recursive && isDirectory(child)) {
        refuseCycle(child);
        const path = within ? `${within}/${name}` : name;
        checkListedPath(path);
        waiting.push({ directory: child, within: path });
      }
    }
    scan.checkComplete();
  }
  return listed;
}

/** Makes each missing directory of a path. Returns the first one made. */
export function* makeTree(state: VolumeState, path: string): Operation<string | undefined> {
  yield* state.enter(true);
  let firstMade: string | undefined;
  const ends = [...path.matchAll(/[^/\\]+/g)].map((part) => part.index + part[0].length);
  for (const prefix of ends.length > 0 ? ends.map((end) => path.slice(0, end)) : [path]) {
    const { entry } = yield* resolve(state, prefix);
    if (!entry) {
      yield* makeDirectory(state, prefix);
      firstMade ??= prefix;
    } else if (!isDirectory(entry)) {
      throw pathError(prefix.length === path.length ? 'EEXIST' : 'ENOTDIR', path);
    }
  }
  return firstMade;
}
