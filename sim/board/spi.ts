import { toBytes } from './bytes.ts';
import { Pin } from './pins.ts';
import type { BusSettings, Wires } from './wires.ts';

/** Espruino's SPI ports. They all lead to the one simulated bus. `Bytes` is the board's own `Uint8Array`. */
export function spiGlobals(wires: Wires, Bytes: Uint8ArrayConstructor): object {
  function exchange(data: unknown, chipSelect?: Pin): Uint8Array {
    chipSelect?.write(0);
    const rx = wires.send(toBytes(data));
    chipSelect?.write(1);
    return rx;
  }

  class SPI {
    setup(options: Partial<BusSettings> = {}): void {
      const given = Object.entries(options).filter(([, value]) => value !== undefined);
      wires.setup(
        Object.fromEntries(given.map(([name, value]) => [name, isPin(value) ? `${value}` : value])),
      );
    }

    send(data: unknown, chipSelect?: Pin): number | string | Uint8Array {
      const rx = exchange(data, chipSelect);
      if (typeof data === 'number') return rx[0];
      return typeof data === 'string' ? Buffer.from(rx).toString('latin1') : new Bytes(rx);
    }

    write(...items: unknown[]): void {
      const chipSelect = isPin(items.at(-1)) ? (items.pop() as Pin) : undefined;
      exchange(items, chipSelect);
    }
  }
  return { SPI, SPI1: new SPI(), SPI2: new SPI(), SPI3: new SPI() };
}

const isPin = (value: unknown): boolean => value instanceof Pin;
