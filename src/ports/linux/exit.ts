import type { Devices } from './devices.ts';
import type { SpidevNode } from './spidev.ts';

/** Slow enough for any card, and short enough to be sent at once. */
const RELEASE_HZ = 400_000;

interface OpenPort extends Devices {
  nodes: readonly SpidevNode[];
  blocking: boolean;
}

const ports = new Set<OpenPort>();

/**
 * The kernel leaves a chip select as it is when a process ends, and a card that stays selected takes other
 * chips' traffic for its own. Returns the function that cancels this.
 */
export function deselectAtExit(port: OpenPort): () => void {
  if (ports.size === 0) process.prependListener('exit', deselectAll);
  ports.add(port);
  return () => {
    ports.delete(port);
    if (ports.size === 0) process.off('exit', deselectAll);
  };
}

function deselectAll(): void {
  for (const port of ports) {
    // An async call from a later listener could select the card, and would never get to deselect it.
    if (!port.blocking) port.device.select = () => new Promise(() => {});
    if (!port.device.selected) continue;
    // The rest of a transfer goes first, so that a block is not cut short.
    for (const node of port.nodes) attempt(() => node.finishTransfer());
    attempt(() => port.device.deselect());
    // A card lets go of MISO only at the next clock.
    attempt(() => port.dummy.transfer(Uint8Array.of(0xff), new Uint8Array(1), RELEASE_HZ));
  }
}

/** Nobody is left to hear of a failure, and throwing would skip the other listeners and change the exit code. */
function attempt(step: () => unknown): void {
  try {
    Promise.resolve(step()).catch(() => {});
  } catch {}
}
