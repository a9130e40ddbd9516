import type { Operation } from '../io/operation.ts';
import { ARCHIVE, isDirectory } from '../layout/entry.ts';
import { unshare } from './copy.ts';
import { checkWritableFile, create } from './create.ts';
import { File } from './file.ts';
import { CREATE, EXCLUSIVE, TRUNCATE, WRITE } from './flags.ts';
import { pathError } from './path-error.ts';
import { resolveNew } from './paths.ts';
import type { VolumeState } from './state.ts';

/** If `work` fails, the file is closed. What it changed is stored by the next call. */
function* closeOnFailure(file: File, work: Operation<unknown>): Operation {
  try {
    yield* work;
  } catch (error) {
    file.detach();
    yield* file.state.reclaimAfter(error);
    throw error;
  }
}

export function* openFile(state: VolumeState, path: string, mode: number): Operation<File> {
  yield* state.enter((mode & (WRITE | CREATE)) > 0);
  const place = yield* resolveNew(state, path, (mode & EXCLUSIVE) > 0);
  const { entry } = place;
  if (!entry) {
    if (!(mode & CREATE)) throw pathError('ENOENT', path);
    return new File(state, yield* create(state, place, ARCHIVE), path, mode);
  }
  if (mode & CREATE && isDirectory(entry)) throw pathError('EISDIR', path);
  if (mode & WRITE) {
    checkWritableFile(state, entry, path);
    yield* unshare(state, place, entry, !(mode & TRUNCATE));
  }
  const file = new File(state, entry, path, mode);
  if (mode & TRUNCATE) yield* closeOnFailure(file, file.truncate(0));
  return file;
}

/** Opens a file for the length of `work`. */
export function* withFile(
  state: VolumeState,
  path: string,
  mode: number,
  work: (file: File) => Operation<unknown>,
): Operation {
  const file = yield* openFile(state, path, mode);
  yield* closeOnFailure(file, work(file));
  yield* file.close();
}
