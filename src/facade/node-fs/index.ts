// A volume in the shape of node:fs. Nothing is left out, since libraries fall back on the host for what is missing.

import type * as NodeModule from 'node:fs';
import fs from 'node:fs';
import { promisify } from 'node:util';
import type { BlockDevice } from '../../block/device.ts';
import { sdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import type { Volume } from '../../volume/volume.ts';
import { toOptions, toPath, toTextOptions, wrongType } from '../calls/arguments.ts';
import { asPromise, type Callback, callBack } from '../calls/callbacks.ts';
import type { Facade } from '../calls/runner.ts';
import { EntryStats } from '../calls/stats.ts';
import type { DirBase } from '../directory/dir-base.ts';
import { Dirent } from '../directory/dirent.ts';
import { streamClass } from '../file/streams.ts';
import { type Mount, mountsOfVolumes } from '../mount/mount.ts';
import type { VolumeBase } from '../volume/volume-base.ts';
import { andThen, type Call, createCalls } from './calls.ts';
import { Descriptors } from './descriptors.ts';
import { checkBlocking, Dir } from './dir.ts';
import { createPromises, FileHandle } from './promises.ts';

/** What `nodeFs` returns: the type of the module `node:fs`. */
export type NodeFs = typeof NodeModule;

type Members = Record<string, unknown>;

/** These give `{ count, buffer }` as a promise, the two values to a callback, and the count in the Sync form. */
const TRANSFERS = ['read', 'readv', 'write', 'writev'];
const valuesOf = (result: unknown): unknown[] => Object.values(result as object);

function syncForm(name: string, facade: Facade, call: Call): Call {
  return (...args) => {
    checkBlocking(facade, `${name}Sync`);
    return TRANSFERS.includes(name) ? valuesOf(call(...args))[0] : call(...args);
  };
}

function callbackForm(name: string, call: Call): Call {
  const isTransfer = TRANSFERS.includes(name);
  const form: Call = (...args) => {
    const done = name === 'close' ? (args[1] ?? throwIfFailed) : args.findLast((arg) => arg !== undefined);
    if (typeof done !== 'function') throw wrongType('callback', 'a function', done);
    const rest = name === 'close' ? args.slice(0, 1) : args.slice(0, args.lastIndexOf(done));
    callBack(() => call(...rest), done as Callback, isTransfer ? valuesOf : undefined);
  };
  const promised: Call = (...args) => asPromise(() => call(...args));
  return isTransfer ? Object.assign(form, { [promisify.custom]: promised }) : form;
}

function throwIfFailed(error: unknown): void {
  if (error) throw error;
}

/** No error may come of this, so the failure of a timed sync is left for the next call to report. */
function* isThere(core: Volume, path: unknown): Operation<boolean> {
  const unreported = core.state.syncFailure.error;
  core.state.syncFailure.error = undefined;
  try {
    yield* core.access(toPath(path), false);
    return true;
  } catch {
    return false;
  } finally {
    core.state.syncFailure.error = unreported;
  }
}

function existence(mount: Mount): Members {
  const exists: Call = (path) => mount.run(() => isThere(mount.core, path));
  function withCallback(path: unknown, done: (found: unknown) => void): void {
    if (typeof done !== 'function') throw wrongType('callback', 'a function', done);
    callBack(
      () => exists(path),
      (_, found) => done(found),
    );
  }
  return {
    exists: Object.assign(withCallback, {
      [promisify.custom]: (path: unknown) => asPromise(() => exists(path)),
    }),
    existsSync: syncForm('exists', mount.runner.facade, exists),
  };
}

/** Node's own streams, which make their calls on `api`. */
function streams(api: Members): Members {
  const members: Members = {};
  for (const name of ['ReadStream', 'WriteStream'] as const) {
    const Stream = streamClass(name);
    // It is also the class, which old-style subclasses call on an object of their own.
    function create(this: unknown, path: unknown, options: unknown): unknown {
      const { fd, ...given } = toTextOptions(options);
      if (fd instanceof FileHandle) return fd[`create${name}`](given);
      const settings: object = { ...given, fd, fs: given.fs ?? api };
      return Stream.call(this, typeof fd === 'number' ? '' : toPath(path), settings) ?? this;
    }
    create.prototype = Stream.prototype;
    Object.assign(members, { [name]: create, [`File${name}`]: create, [`create${name}`]: create });
  }
  return members;
}

/** Adds whatever else this version of Node has: its values as they are, and its functions as ones that fail. */
function complete(ours: Members, nodes: object, fail: (error: Error) => unknown): Members {
  for (const [name, { value, get }] of Object.entries(Object.getOwnPropertyDescriptors(nodes))) {
    if (name in ours) continue;
    if (name in fs.constants) ours[name] = fs.constants[name as 'F_OK'];
    else if (typeof value !== 'function' && !get) ours[name] = value;
    else ours[name] = () => fail(sdError('ENOTSUP', `${name} is not available on a volume`));
  }
  return ours;
}

/** A promise that rejects, and can be looped over too, as `watch` and `glob` are. */
function failLater(error: Error): unknown {
  const failure = Promise.reject(error);
  return Object.assign(failure, { [Symbol.asyncIterator]: () => ({ next: () => failure }) });
}

function build(volume: object, mount: Mount): Members {
  const { facade } = mount.runner;
  const descriptors = new Descriptors();
  const calls = createCalls(volume, mount, descriptors);
  const { opendir } = calls;
  calls.opendir = (...args) => andThen(opendir(...args) as DirBase<Facade>, (dir) => new Dir(dir, facade));
  const promises = createPromises(volume, mount, calls, descriptors);

  const api: Members = { Dir, Dirent, Stats: EntryStats, ...existence(mount) };
  for (const [name, call] of Object.entries(calls)) {
    api[name] = callbackForm(name, name === 'cp' ? promises.cp : call);
    api[`${name}Sync`] = syncForm(name, facade, call);
  }
  for (const name of ['realpath', 'realpathSync']) Object.assign(api[name] as Call, { native: api[name] });
  api.openAsBlob = async (path: unknown, options: unknown) =>
    new Blob([(await promises.readFile(path)) as Buffer], toOptions(options));
  api.promises = complete({ ...promises, constants: fs.constants }, fs.promises, failLater);
  return complete(Object.assign(api, streams(api)), fs, throwIfFailed);
}

const built = new WeakMap<object, Members>();

/** The volume as an object shaped like `node:fs`, for libraries that take one. `*Sync` needs a blocking volume. */
export function nodeFs<F extends Facade, Handle, Directory>(
  volume: VolumeBase<F, Handle, Directory, BlockDevice>,
): NodeFs {
  const mount = mountsOfVolumes.get(volume);
  if (!mount) throw wrongType('volume', 'a mounted volume', volume);
  if (!built.has(volume)) built.set(volume, build(volume, mount));
  return built.get(volume) as unknown as NodeFs;
}
