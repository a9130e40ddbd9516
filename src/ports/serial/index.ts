import type { SpiPort } from '../../bus/port.ts';
import type { SdCard } from '../../facade/async/card.ts';
import { mountPort } from '../../facade/async/mount.ts';
import type { Volume } from '../../facade/async/volume.ts';
import { CARD_OPTION_NAMES, type CardOptions } from '../../facade/card/options.ts';
import { MOUNT_OPTION_NAMES, type MountOptions } from '../../facade/mount/options.ts';
import { bridgeMaxHz } from './bridge.ts';
import { connect } from './connect.ts';
import { SerialLink } from './link.ts';
import { checkOptions, type SerialOptions } from './options.ts';
import { bridgePort } from './port.ts';

export type { SerialBinding, SerialOptions } from './options.ts';

export interface MountSerialOptions extends SerialOptions, CardOptions, MountOptions {}

/** Starts the card behind a bridge and mounts it. Closing the volume closes the card and the port too. */
export async function mountSerial(options: MountSerialOptions): Promise<Volume<SdCard>> {
  checkOptions(options, [...CARD_OPTION_NAMES, ...MOUNT_OPTION_NAMES]);
  return mountPort(await openBridge(options), { ...options, maxHz: bridgeMaxHz(options.maxHz) });
}

/** Opens the SPI bus behind a Bus Pirate or an Espruino board, for `SdCard.open`. */
export async function openSerial(options: SerialOptions): Promise<SpiPort> {
  checkOptions(options);
  return openBridge(options);
}

async function openBridge(options: SerialOptions): Promise<SpiPort> {
  const link = await SerialLink.open(options);
  try {
    return bridgePort(link, await connect(link, options));
  } catch (error) {
    await link.close().catch(() => {});
    throw error;
  }
}
