import { constants } from 'node:fs';
import { BLOCK_SIZE } from '../../block/device.ts';
import { checkOptionNames, invalid } from '../../io/invalid.ts';
import type { Operation } from '../../io/operation.ts';
import { imageError } from './errors.ts';
import { ImageFile, systemCall } from './file.ts';
import { foreignFormat } from './formats.ts';
import { type Descriptor, openLocked } from './lock.ts';
import type { System } from './system.ts';

export interface ImageOptions {
  /** Open it for reading only. Default false. */
  readOnly?: boolean;
  /** Create a blank, sparse image of this many bytes, a multiple of 512. An existing file is never replaced. */
  size?: number;
}

/** 512 TiB: past the end of any device. */
const ENDLESS_BLOCKS = 2 ** 40;

function checkArguments(path: string | URL, options: ImageOptions): void {
  if (!(path instanceof URL) && (typeof path !== 'string' || !path)) throw invalid('path', 'a path', path);
  checkOptionNames(options, ['readOnly', 'size']);
  const { readOnly = false, size } = options;
  if (typeof readOnly !== 'boolean') throw invalid('readOnly', 'true or false', readOnly);
  if (size === undefined) return;
  if (!Number.isSafeInteger(size) || size <= 0 || size % BLOCK_SIZE !== 0) {
    throw invalid('size', 'a positive multiple of 512, in bytes', size);
  }
  if (readOnly) throw invalid('readOnly', 'false when size creates an image', readOnly);
}

function* create(system: System, path: string | URL, size: number): Operation {
  const flags = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;
  const fd = yield* systemCall(path, () => system.open(path, flags));
  try {
    yield* systemCall(path, () => system.truncate(fd, size));
  } catch (error) {
    yield system.unlink(path);
    throw error;
  } finally {
    yield system.close(fd);
  }
}

function* openToRead(system: System, path: string | URL): Operation<Descriptor> {
  return { fd: yield* systemCall(path, () => system.open(path, constants.O_RDONLY)), unlock() {} };
}

/** A device node has no size to ask for, so this looks for the block at which reading ends. */
function* measure(system: System, path: string | URL, fd: number): Operation<number> {
  const scratch = new Uint8Array(BLOCK_SIZE);
  let present = 0;
  let absent = ENDLESS_BLOCKS + 1;
  while (absent - present > 1) {
    const count = Math.floor((present + absent) / 2);
    let length = 0;
    try {
      length = yield* systemCall(path, () => system.read(fd, scratch, (count - 1) * BLOCK_SIZE));
    } catch (error) {
      // Linux reads nothing past the end, where other systems may fail.
      if (process.platform === 'linux' || count === 1) throw error;
    }
    if (length === BLOCK_SIZE) present = count;
    else absent = count;
  }
  if (present === ENDLESS_BLOCKS) throw imageError('EINVAL', path, 'it has no end, so it is not a disk');
  return present;
}

function* checkRaw(system: System, path: string | URL, fd: number): Operation {
  const head = new Uint8Array(BLOCK_SIZE);
  yield* systemCall(path, () => system.read(fd, head, 0));
  const error = foreignFormat(path, head);
  if (error) throw error;
}

export function* openImageFile(
  system: System,
  path: string | URL,
  options: ImageOptions = {},
): Operation<ImageFile> {
  checkArguments(path, options);
  const { readOnly = false, size } = options;
  if (size !== undefined) yield* create(system, path, size);
  // Before opening it, since opening a pipe or a serial port can wait for ever.
  const stats = yield* systemCall(path, () => system.stat(path));
  if (stats.isDirectory())
    throw imageError('EISDIR', path, 'it is a directory', 'name an image file or a device');
  // Only other systems have disks that are character devices.
  const isDisk = stats.isBlockDevice() || (stats.isCharacterDevice() && process.platform !== 'linux');
  if (!stats.isFile() && !isDisk) throw imageError('EINVAL', path, 'it is neither a file nor a disk');

  const { fd, unlock } = yield* readOnly ? openToRead(system, path) : openLocked(system, path, stats);
  try {
    if (!isDisk) yield* checkRaw(system, path, fd);
    const blockCount = isDisk
      ? yield* measure(system, path, fd)
      : Math.floor(Number(stats.size) / BLOCK_SIZE);
    return new ImageFile({ system, path, fd, blockCount, readOnly, unlock });
  } catch (error) {
    unlock();
    yield system.close(fd);
    throw error;
  }
}
