import type { BlockDevice } from '../../block/device.ts';
import { mountOwned } from '../../facade/async/mount.ts';
import type { Volume } from '../../facade/async/volume.ts';
import { mountOwned as mountOwnedSync } from '../../facade/blocking/mount.ts';
import type { Volume as VolumeSync } from '../../facade/blocking/volume.ts';
import { type MountOptions, mountSettings } from '../../facade/mount/options.ts';
import { OperationQueue } from '../../io/queue.ts';
import { runAsync, runBlocking } from '../../io/run.ts';
import { type ImageOptions, openImageFile } from './open.ts';
import { ASYNC, BLOCKING } from './system.ts';

export type { ImageOptions };

/** An image file or a disk's device node. Calls that overlap run one at a time, in order. */
export interface ImageDevice extends BlockDevice, AsyncDisposable {
  readonly readOnly: boolean;
  read(block: number, into: Uint8Array): Promise<void>;
  write(block: number, data: Uint8Array): Promise<void>;
  sync(): Promise<void>;
  /** Syncs first. Later calls fail with EBADF. */
  close(): Promise<void>;
}

/** As `ImageDevice`, for 'sdcard-fs/blocking'. */
export interface ImageDeviceSync extends BlockDevice, Disposable {
  readonly readOnly: boolean;
  read(block: number, into: Uint8Array): void;
  write(block: number, data: Uint8Array): void;
  sync(): void;
  close(): void;
}

/** Opens an image file, or a card in a reader by its device node, as a block device. */
export async function openImage(path: string | URL, options?: ImageOptions): Promise<ImageDevice> {
  const file = await runAsync(openImageFile(ASYNC, path, options));
  const queue = new OperationQueue();
  const close = (): Promise<void> => queue.run(file.close());
  return {
    blockCount: file.blockCount,
    readOnly: file.readOnly,
    read: (block, into) => queue.run(file.read(block, into)),
    write: (block, data) => queue.run(file.write(block, data)),
    sync: () => queue.run(file.sync()),
    close,
    [Symbol.asyncDispose]: close,
  };
}

/** As `openImage`, for 'sdcard-fs/blocking'. */
export function openImageSync(path: string | URL, options?: ImageOptions): ImageDeviceSync {
  const file = runBlocking(openImageFile(BLOCKING, path, options));
  const close = (): void => runBlocking(file.close());
  return {
    blockCount: file.blockCount,
    readOnly: file.readOnly,
    read: (block, into) => runBlocking(file.read(block, into)),
    write: (block, data) => runBlocking(file.write(block, data)),
    sync: () => runBlocking(file.sync()),
    close,
    [Symbol.dispose]: close,
  };
}

/** Mounts the volume in an image. Closing the volume closes the image. */
export async function mountImage(path: string | URL, options?: MountOptions): Promise<Volume<ImageDevice>> {
  const image = await openImage(path, { readOnly: mountSettings(options).readOnly });
  return mountOwned(image, [image], options);
}

/** As `mountImage`, for 'sdcard-fs/blocking'. */
export function mountImageSync(path: string | URL, options?: MountOptions): VolumeSync<ImageDeviceSync> {
  const image = openImageSync(path, { readOnly: mountSettings(options).readOnly });
  return mountOwnedSync(image, [image], options);
}
