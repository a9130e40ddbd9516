import type { Operation } from '../io/operation.ts';
import { ARCHIVE, isDirectory } from '../layout/entry.ts';
import { writeContent } from './content.ts';
import { unshare } from './copy.ts';
import { checkWritableFile, create } from './create.ts';
import { File } from './file.ts';
import { CREATE, EXCLUSIVE, READ, TRUNCATE, WRITE } from './flags.ts';
import { pathError } from './path-error.ts';
import { type Place, resolveNew } from './paths.ts';
import { freeTail } from './scan-ownership.ts';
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

function* findToOpen(state: VolumeState, path: string, mode: number): Operation<Place> {
  yield* state.enter((mode & (WRITE | CREATE)) > 0);
  return yield* resolveNew(state, path, (mode & EXCLUSIVE) > 0);
}

function* openAt(state: VolumeState, place: Place, mode: number): Operation<File> {
  const { entry, path } = place;
  if (!entry) {
    if (!(mode & CREATE)) throw pathError('ENOENT', path);
    return new File(state, yield* create(state, place, ARCHIVE), path, mode);
  }
  if (mode & CREATE && isDirectory(entry)) throw pathError('EISDIR', path);
  if (mode & WRITE) {
    checkWritableFile(state, entry, path);
    // Looking past the size of a file with content would mean reading its whole chain.
    if (state.ownership.tails || !entry.size || mode & TRUNCATE) yield* freeTail(state, entry);
    yield* unshare(state, place, entry, !(mode & TRUNCATE));
  }
  const file = new File(state, entry, path, mode);
  if (mode & TRUNCATE) yield* closeOnFailure(file, file.truncate(0));
  return file;
}

export function* openFile(state: VolumeState, path: string, mode: number): Operation<File> {
  return yield* openAt(state, yield* findToOpen(state, path, mode), mode);
}

/** Stores all of `data` or none of it. A new file appears together with its content. */
export function* appendFile(state: VolumeState, path: string, data: Uint8Array, mode: number): Operation {
  const place = yield* findToOpen(state, path, mode);
  if (!place.entry && mode & CREATE && mode & WRITE) {
    yield* create(state, place, ARCHIVE, (unnamed) => writeContent(state.layout, unnamed, 0, data));
    return;
  }
  const file = yield* openAt(state, place, mode);
  yield* closeOnFailure(file, file.write(data, undefined, true));
  yield* file.close();
}

export function* truncateFile(state: VolumeState, path: string, size: number): Operation {
  const file = yield* openFile(state, path, READ | WRITE);
  yield* closeOnFailure(file, file.truncate(size));
  yield* file.close();
}
