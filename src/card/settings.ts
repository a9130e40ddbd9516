import type { Clock, SpiDevice } from '../bus/types.ts';
import type { BusTurns } from './sharing.ts';

/** The least `maxTransfer` that the protocol works with: a framed block, and a look at the card after it. */
export const MIN_TRANSFER = 528;

/** The facade's options, checked and with their defaults. */
export interface CardSettings {
  device: SpiDevice;
  dummy: SpiDevice;
  /** The same object for every user of this chip select. */
  identity: object;
  turns?: BusTurns;
  clock: Clock;
  maxHz: number;
  crc: boolean;
  verify: boolean;
  holdWhileBusy: boolean;
  /** How long a silent socket is tried, if the user has said. */
  silenceMs?: number;
  /** In milliseconds. */
  timeouts: { start: number; read: number; write: number; erase: number };
  cardDetect?: () => boolean;
  writeProtect?: () => boolean;
}
