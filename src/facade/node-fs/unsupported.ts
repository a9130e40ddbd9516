// Links and owners, which FAT does not have. The errors are those of Linux's vfat, in the order that it checks.
import { sdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { lookUp, resolve } from '../../volume/paths.ts';
import type { VolumeState } from '../../volume/state.ts';
import { toInteger } from '../calls/arguments.ts';

/** What `stat` gives as the owner and the group of everything. */
const OWNER = 0;
const UNCHANGED = -1;

export function* readlink(state: VolumeState, path: string): Operation {
  yield* state.enter();
  yield* lookUp(state, path);
  throw sdError('EINVAL', 'invalid argument', 'FAT has no links');
}

/** A hard link to `existing`, or else a symbolic one. */
export function* link(state: VolumeState, path: string, existing?: string): Operation {
  yield* state.enter();
  if (existing !== undefined) yield* lookUp(state, existing);
  if ((yield* resolve(state, path)).entry) throw sdError('EEXIST', 'file already exists');
  state.checkWritable();
  throw sdError('EPERM', 'operation not permitted', 'FAT has no links');
}

export function changesOwner(uid: unknown, gid: unknown): boolean {
  const ids = [toInteger('uid', uid, UNCHANGED, 0xffffffff), toInteger('gid', gid, UNCHANGED, 0xffffffff)];
  return ids.some((id) => id !== OWNER && (id | 0) !== UNCHANGED);
}

export function noOwners(): Error {
  return sdError('EPERM', 'operation not permitted', 'FAT has no owners');
}

export function* chown(state: VolumeState, path: string, changes: boolean): Operation {
  yield* state.enter();
  yield* lookUp(state, path);
  state.checkWritable();
  if (changes) throw noOwners();
}
