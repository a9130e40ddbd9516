// Each call of node:fs, once. It returns what the `*Sync` form does, or a promise of that from an async volume.
import type { Awaitable, Operation } from '../../io/operation.ts';
import { toPath } from '../calls/arguments.ts';
import { callError, withSyscall } from '../calls/errors.ts';
import type { Mount } from '../mount/mount.ts';
import type { AnyFile, Descriptors } from './descriptors.ts';
import { changesOwner, chown, link, noOwners, readlink } from './unsupported.ts';

export type Call = (...args: unknown[]) => unknown;

const VOLUME_CALLS =
  `access chmod copyFile cp lstat mkdir mkdtemp opendir readdir realpath rename rm rmdir stat
  statfs truncate unlink utimes`.split(/\s+/);
/** These take a descriptor in place of the path. */
const CONTENT_CALLS = ['readFile', 'writeFile', 'appendFile'];
/** Node's name for the call on a descriptor, and the method of a file. */
const FILE_CALLS = {
  fchmod: 'chmod',
  fdatasync: 'datasync',
  fstat: 'stat',
  fsync: 'sync',
  ftruncate: 'truncate',
  futimes: 'utimes',
  read: 'read',
  readv: 'readv',
  write: 'write',
  writev: 'writev',
};

/** Calls a method whose overloads check their own arguments. */
export function invoke(target: object, method: string, args: unknown[]): unknown {
  return (target as Record<string, Call>)[method](...args);
}

export function andThen<T, U>(value: Awaitable<T>, next: (value: T) => U): Awaitable<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

export function fchown(file: AnyFile, uid: unknown, gid: unknown): Awaitable<void> {
  const changes = changesOwner(uid, gid);
  return andThen(file.stat(), () => {
    if (changes) throw callError(noOwners(), 'fchown');
  });
}

export function createCalls(volume: object, mount: Mount, descriptors: Descriptors): Record<string, Call> {
  const run = (syscall: string, path: string, operation: Operation, dest?: string): unknown =>
    mount.run(() => withSyscall(syscall, path, operation, dest));
  const chownAs =
    (syscall: string): Call =>
    (path, uid, gid) =>
      run(syscall, toPath(path), chown(mount.core.state, toPath(path), changesOwner(uid, gid)));

  const calls: Record<string, Call> = {
    open: (...args) => andThen(invoke(volume, 'open', args) as AnyFile, (file) => descriptors.add(file)),
    close(fd) {
      const file = descriptors.get(fd, 'close');
      descriptors.delete(fd as number);
      return file.close();
    },
    lchmod: (...args) => calls.chmod(...args),
    lutimes: (...args) => calls.utimes(...args),
    chown: chownAs('chown'),
    lchown: chownAs('lchown'),
    fchown: (fd, uid, gid) => fchown(descriptors.get(fd, 'fchown'), uid, gid),
    readlink: (path) => run('readlink', toPath(path), readlink(mount.core.state, toPath(path))),
    symlink: (target, path) =>
      run('symlink', toPath(target, 'target'), link(mount.core.state, toPath(path)), toPath(path)),
    link(existingPath, newPath) {
      const [from, to] = [toPath(existingPath, 'existingPath'), toPath(newPath, 'newPath')];
      return run('link', from, link(mount.core.state, to, from), to);
    },
  };
  for (const name of VOLUME_CALLS) calls[name] = (...args) => invoke(volume, name, args);
  for (const name of CONTENT_CALLS) {
    const syscall = name === 'readFile' ? 'fstat' : 'write';
    calls[name] = (path, ...rest) =>
      invoke(volume, name, [typeof path === 'number' ? descriptors.get(path, syscall) : path, ...rest]);
  }
  for (const [name, method] of Object.entries(FILE_CALLS)) {
    calls[name] = (fd, ...rest) => invoke(descriptors.get(fd, name), method, rest);
  }
  return calls;
}
