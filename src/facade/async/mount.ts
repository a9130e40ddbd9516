import type { BlockDevice } from '../../block/device.ts';
import type { SpiPort } from '../../bus/port.ts';
import { runAsync } from '../../io/run.ts';
import { AsyncRunner } from '../calls/runner.ts';
import type { CardOptions } from '../card/options.ts';
import { mountCardOn, mountDevice, mountOwnedDevice, type Owned } from '../mount/mount.ts';
import type { MountOptions } from '../mount/options.ts';
import { SdCard } from './card.ts';
import { Volume } from './volume.ts';

/** Mounts the FAT or exFAT volume on a card or any other block device. Closing it leaves the device open. */
export async function mount<Device extends BlockDevice>(
  device: Device,
  options?: MountOptions,
): Promise<Volume<Device>> {
  return new Volume(await runAsync(mountDevice(new AsyncRunner(), device, options)));
}

/** For ports: `owned` is closed, in order, with the volume or if the mount fails. Other keys in `options` pass. */
export async function mountOwned<Device extends BlockDevice>(
  device: Device,
  owned: readonly Owned[],
  options: MountOptions = {},
): Promise<Volume<Device>> {
  return new Volume(await runAsync(mountOwnedDevice(new AsyncRunner(), device, options, owned)));
}

/** For ports: starts the card and mounts it. The volume owns both card and port. Other keys in `options` pass. */
export async function mountPort(
  port: SpiPort,
  options: CardOptions & MountOptions = {},
): Promise<Volume<SdCard>> {
  return new Volume(await runAsync(mountCardOn(new AsyncRunner(), SdCard.open, port, options)));
}
