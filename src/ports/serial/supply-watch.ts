import { asyncClock } from '../../bus/clock.ts';

/** A card that has power answers sooner: the longest that it listens in silence is one block. */
const SILENT_BYTES = 2048;
/** A low line may also be a card that is programming, for half a second at most. */
const BUSY_MS = 1000;

/**
 * Tells whether a Bus Pirate's supply is off after a line error, which can make it run data as a command.
 * It cannot be asked, and a Bus Pirate 5 that is told to switch on first switches off. So the supply counts
 * as off only once MISO has stayed at one level for longer than any card would leave it.
 */
export class SupplyWatch {
  #doubt: { since: number; bytes: number; level?: number } | undefined;

  suspect(): void {
    this.#doubt ??= { since: asyncClock.now(), bytes: 0 };
  }

  trust(): void {
    this.#doubt = undefined;
  }

  observe(received: Uint8Array): void {
    const doubt = this.#doubt;
    if (!doubt) return;
    doubt.level ??= received[0];
    doubt.bytes += received.length;
    if (received.some((byte) => byte !== doubt.level)) this.trust();
  }

  get looksOff(): boolean {
    const doubt = this.#doubt;
    if (!doubt || doubt.bytes < SILENT_BYTES) return false;
    return doubt.level === 0xff || asyncClock.now() - doubt.since > BUSY_MS;
  }
}
