import type { SpiPort } from '../../bus/port.ts';
import type { CheckedWiring } from './wiring.ts';

/** Opens a port in place of spidev. */
export type Substitute = (wiring: CheckedWiring) => SpiPort;

// On the global object, so that a preload also reaches a program that has bundled its own copy of the package.
const KEY = Symbol.for('sdcard-fs.spidevSubstitute');
const host = globalThis as { [KEY]?: Substitute };

export function substituteForSpidev(open: Substitute): void {
  host[KEY] = open;
}

export function openSubstitute(wiring: CheckedWiring): SpiPort | undefined {
  return host[KEY]?.(wiring);
}
