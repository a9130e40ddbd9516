import type { BlockDevice } from '../../block/device.ts';
import type { SpiPort } from '../../bus/port.ts';
import { runBlocking } from '../../io/run.ts';
import { BlockingRunner } from '../calls/runner.ts';
import type { CardOptions } from '../card/options.ts';
import { mountCardOn, mountDevice, mountOwnedDevice, type Owned } from '../mount/mount.ts';
import type { MountOptions } from '../mount/options.ts';
import { SdCard } from './card.ts';
import { Volume } from './volume.ts';

/** Mounts the FAT or exFAT volume on a card or any other block device. Closing it leaves the device open. */
export function mount<Device extends BlockDevice>(device: Device, options?: MountOptions): Volume<Device> {
  return new Volume(runBlocking(mountDevice(new BlockingRunner(), device, options)));
}

/** For ports: `owned` is closed, in order, with the volume or if the mount fails. Other keys in `options` pass. */
export function mountOwned<Device extends BlockDevice>(
  device: Device,
  owned: readonly Owned[],
  options: MountOptions = {},
): Volume<Device> {
  return new Volume(runBlocking(mountOwnedDevice(new BlockingRunner(), device, options, owned)));
}

/** For ports: starts the card and mounts it. The volume owns both card and port. Other keys in `options` pass. */
export function mountPort(port: SpiPort, options: CardOptions & MountOptions = {}): Volume<SdCard> {
  return new Volume(runBlocking(mountCardOn(new BlockingRunner(), SdCard.open, port, options)));
}
