import type { Clock } from '../bus/types.ts';
import type { Awaitable } from '../io/operation.ts';
import type { BlockDevice } from './device.ts';

/**
 * One volume's view of a card that can be pulled. Once the card has been out, `read` and `write` fail with
 * ENOMEDIUM until `reconnect` succeeds, so nothing cached reaches a card that the volume has not looked at.
 */
export interface RemovableView extends BlockDevice {
  /** The card's own, which is virtual if the card is simulated. */
  readonly clock: Clock;
  /** True if the card has been out, or has not been heard from for long enough to have been swapped. */
  readonly mayHaveMoved: boolean;
  /**
   * Checks that the card is there, and starts it again if it has been out. Returns true if it has been out
   * since the last call. Fails with ENOMEDIUM for an empty socket and ESTALE for another card.
   */
  reconnect(): Awaitable<boolean>;
}

/** Devices that can be pulled register here, which keeps the view out of their public API. */
export const removableViews = new WeakMap<BlockDevice, () => RemovableView>();
