import type { SpiPort } from '../../bus/port.ts';
import type { SdCard } from '../../facade/async/card.ts';
import { mountPort } from '../../facade/async/mount.ts';
import type { Volume } from '../../facade/async/volume.ts';
import type { SdCard as BlockingCard } from '../../facade/blocking/card.ts';
import { mountPort as mountPortSync } from '../../facade/blocking/mount.ts';
import type { Volume as BlockingVolume } from '../../facade/blocking/volume.ts';
import { CARD_OPTION_NAMES, type CardOptions } from '../../facade/card/options.ts';
import { MOUNT_OPTION_NAMES, type MountOptions } from '../../facade/mount/options.ts';
import { runAsync, runBlocking } from '../../io/run.ts';
import { ASYNC, BLOCKING, openPort } from './port.ts';
import { checkWiring, type SpiWiring } from './wiring.ts';

export type { ChipSelectFunction, GpioPin, SpiWiring } from './wiring.ts';

export interface MountSpiOptions extends SpiWiring, CardOptions, MountOptions {}

const OTHER_OPTIONS = [...CARD_OPTION_NAMES, ...MOUNT_OPTION_NAMES];

/** Starts the card on spidev and mounts it. Closing the volume closes the card and the port too. */
export async function mountSpi(options: MountSpiOptions): Promise<Volume<SdCard>> {
  return mountPort(await runAsync(openPort(checkWiring(options, OTHER_OPTIONS), ASYNC)), options);
}

/** As `mountSpi`, with the volume of 'sdcard-fs/blocking'. */
export function mountSpiSync(options: MountSpiOptions): BlockingVolume<BlockingCard> {
  return mountPortSync(runBlocking(openPort(checkWiring(options, OTHER_OPTIONS), BLOCKING)), options);
}

/** Opens a card's socket on spidev, for `SdCard.open`. It shares bus B through `busLock('spiB')`. */
export async function openSpi(wiring: SpiWiring): Promise<SpiPort> {
  return runAsync(openPort(checkWiring(wiring), ASYNC));
}

/** As `openSpi`, for 'sdcard-fs/blocking'. */
export function openSpiSync(wiring: SpiWiring): SpiPort {
  return runBlocking(openPort(checkWiring(wiring), BLOCKING));
}
