// One writer for each image, since two volumes on one would overwrite each other's work.
// Every lock here is the kernel's and ends with its process, so none can go stale.
import { type BigIntStats, constants } from 'node:fs';
import { hasCode, type SdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { bindName, canBindNames } from '../bind-name.ts';
import { imageError } from './errors.ts';
import { systemCall } from './file.ts';
import type { System } from './system.ts';

/** macOS and the BSDs can lock a file as they open it. Node has no name for the flag. */
const O_EXLOCK = 0x20;
const LOCKS_ON_OPEN = ['darwin', 'freebsd', 'netbsd', 'openbsd'];

/** The images that this process has open for writing. */
const writers = new Set<string>();

export interface Descriptor {
  fd: number;
  unlock(): void;
}

function locked(path: string | URL, what: string, advice: string): SdError {
  return Object.assign(imageError('EBUSY', path, what, advice), { syscall: 'lock' });
}

function lockedElsewhere(path: string | URL): SdError {
  return locked(path, 'another program has it open for writing', 'wait for that to finish');
}

/** Tells another writer, who will finish, from the system's own use of a disk, which also gives EBUSY. */
export function isLocked(error: unknown): boolean {
  return hasCode(error, 'EBUSY') && (error as NodeJS.ErrnoException).syscall === 'lock';
}

function lockByName(path: string | URL, { dev, ino }: BigIntStats): () => void {
  const name = `image/${dev}:${ino}`;
  if (writers.has(name))
    throw locked(path, 'this program has it open for writing already', 'close that first');
  const hasNames = !LOCKS_ON_OPEN.includes(process.platform);
  const server = hasNames ? bindName(name) : undefined;
  // Where even a name that nobody holds cannot be bound, the system or a sandbox offers no such lock.
  if (hasNames && !server && canBindNames()) throw lockedElsewhere(path);
  writers.add(name);
  return () => {
    writers.delete(name);
    server?.close();
  };
}

function* openExclusive(system: System, path: string | URL, stats: BigIntStats): Operation<number> {
  const open = (flags: number): Operation<number> =>
    systemCall(path, () => system.open(path, constants.O_RDWR | flags));
  // With O_EXCL, Linux refuses a device of which it has a partition mounted.
  if (process.platform === 'linux' && stats.isBlockDevice()) return yield* open(constants.O_EXCL);
  if (LOCKS_ON_OPEN.includes(process.platform)) {
    try {
      return yield* open(O_EXLOCK | constants.O_NONBLOCK);
    } catch (error) {
      // Any other failure is of a file system that has no locks, or else comes again below.
      if (hasCode(error, 'EAGAIN')) throw lockedElsewhere(path);
    }
  }
  return yield* open(0);
}

/** Opens an image for writing, or fails with EBUSY if it has a writer. */
export function* openLocked(system: System, path: string | URL, stats: BigIntStats): Operation<Descriptor> {
  const unlock = lockByName(path, stats);
  try {
    return { fd: yield* openExclusive(system, path, stats), unlock };
  } catch (error) {
    unlock();
    throw error;
  }
}
