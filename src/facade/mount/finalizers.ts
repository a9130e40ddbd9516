// Best-effort flushing of what the user never closed: when it is garbage-collected, and when the process ends.

import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { startTimer } from '../../io/timers.ts';
import type { Mount } from './mount.ts';

/** An open file or directory, apart from the user's handle on it. */
export interface OpenHandle {
  readonly mount: Mount;
  /** Such as "the file '/log.csv'". */
  readonly description: string;
  /** It has changes that are not on the card. */
  readonly dirty: boolean;
  close(): Operation;
}

const BUS_RETRY_MS = 5;
const BUS_RETRIES = 2000;

const mounts = new Map<Mount, Set<OpenHandle>>();
const droppedHandles = new FinalizationRegistry<OpenHandle>((opened) => void closeDroppedHandle(opened));
const droppedVolumes = new FinalizationRegistry<Mount>((mount) => void closeDroppedVolume(mount));

export function watchVolume(volume: object, mount: Mount): void {
  if (mounts.size === 0) process.on('beforeExit', beforeExit).on('exit', atExit);
  mounts.set(mount, new Set());
  droppedVolumes.register(volume, mount, mount);
  mount.onClosed = () => forgetMount(mount);
}

function forgetMount(mount: Mount): void {
  for (const opened of mounts.get(mount) ?? []) forgetHandle(opened);
  mounts.delete(mount);
  droppedVolumes.unregister(mount);
  if (mounts.size === 0) process.off('beforeExit', beforeExit).off('exit', atExit);
}

export function watchHandle(handle: object, opened: OpenHandle): void {
  mounts.get(opened.mount)?.add(opened);
  droppedHandles.register(handle, opened, opened);
}

export function forgetHandle(opened: OpenHandle): void {
  mounts.get(opened.mount)?.delete(opened);
  droppedHandles.unregister(opened);
}

function warning(code: 'SDCARD_NOT_CLOSED' | 'SDCARD_NOT_FLUSHED', message: string): Error {
  return Object.assign(new Error(message), { name: 'SdCardWarning', code });
}

function notFlushed(what: string, error: unknown): Error {
  const why = error instanceof Error ? error.message : String(error);
  return warning('SDCARD_NOT_FLUSHED', `${what} was not closed, and could not be flushed: ${why}`);
}

function describeVolume({ core }: Mount): string {
  return core.label ? `the volume '${core.label}'` : `the ${core.type} volume`;
}

function describeDirty(mount: Mount): string {
  const dirty = [...(mounts.get(mount) ?? [])].filter((opened) => opened.dirty);
  return dirty.map((opened) => opened.description).join(', ');
}

/** A blocking volume cannot queue for a shared bus, so it asks until the bus is free. */
async function whenBusIsFree(mount: Mount, start: () => Operation): Promise<void> {
  for (let retries = mount.runner.facade === 'blocking' ? BUS_RETRIES : 0; ; retries--) {
    try {
      return await mount.run(start);
    } catch (error) {
      if (retries === 0 || !hasCode(error, 'EBUSY')) throw error;
    }
    await new Promise((resolve) => startTimer(resolve, BUS_RETRY_MS).unref());
  }
}

async function closeDropped(mount: Mount, what: string, close: () => Operation): Promise<void> {
  try {
    await whenBusIsFree(mount, close);
    const message = `${what} was closed on garbage collection; call close(), or declare it with using`;
    process.emitWarning(warning('SDCARD_NOT_CLOSED', message));
  } catch (error) {
    process.emitWarning(notFlushed(what, error));
  }
}

/** Its own close may be waiting in the queue, if the user dropped it without awaiting that. */
async function isStillOpen(mount: Mount, check: () => boolean): Promise<boolean> {
  await mount.runner.run(function* () {});
  return check();
}

async function closeDroppedHandle(opened: OpenHandle): Promise<void> {
  const { mount } = opened;
  if (await isStillOpen(mount, () => mounts.get(mount)?.delete(opened) === true)) {
    await closeDropped(mount, opened.description, () => opened.close());
  }
}

async function closeDroppedVolume(mount: Mount): Promise<void> {
  // Handles keep their volume alive, so these were dropped too.
  await Promise.all([...(mounts.get(mount) ?? [])].map(closeDroppedHandle));
  if (await isStillOpen(mount, () => mounts.has(mount))) {
    await closeDropped(mount, describeVolume(mount), () => mount.close());
  }
}

function needsQuiescing(mount: Mount): boolean {
  return mount.used && mount.core.state.modified;
}

// Volumes are quiesced and not closed, because the user's own listeners may run after these and still need them.
function beforeExit(): void {
  for (const mount of mounts.keys()) {
    if (mount.runner.facade !== 'async' || !needsQuiescing(mount)) continue;
    Promise.resolve(mount.run(() => mount.core.state.quiesce())).catch((error) => {
      process.emitWarning(notFlushed(describeDirty(mount) || describeVolume(mount), error));
    });
    mount.used = false;
  }
}

// `emitWarning` waits for the next tick, and there is none.
function atExit(): void {
  for (const mount of mounts.keys()) {
    if (!needsQuiescing(mount)) continue;
    const dirty = describeDirty(mount);
    try {
      if (mount.runner.facade === 'blocking') mount.run(() => mount.core.state.quiesce());
      else if (dirty) process.emit('warning', notFlushed(dirty, 'the process was ended at once'));
    } catch (error) {
      process.emit('warning', notFlushed(dirty || describeVolume(mount), error));
    }
  }
}
