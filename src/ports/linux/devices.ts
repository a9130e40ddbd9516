import type { SpiDevice } from '../../bus/types.ts';
import type { Awaitable } from '../../io/operation.ts';
import type { SpidevNode } from './spidev.ts';
import type { ChipSelectFunction } from './wiring.ts';

export interface CardDevice extends SpiDevice {
  readonly selected: boolean;
}

export interface Devices {
  device: CardDevice;
  dummy: SpiDevice;
}

/** Clocks the bus through a node whose CE pin reaches nothing. */
export function unwiredDevice(node: SpidevNode, maxTransfer: number): SpiDevice {
  return {
    maxTransfer,
    select: () => node.requireOpen(),
    transfer: (tx, rx, hz) => node.transfer(tx, rx, hz, false),
    deselect: () => {},
  };
}

/** A card whose CS is a pin of its own, with its data going through an unwired node. */
export function pinSelectedDevice(node: SpidevNode, maxTransfer: number, cs: ChipSelectFunction): CardDevice {
  let selected = false;
  return {
    ...unwiredDevice(node, maxTransfer),
    get selected() {
      return selected;
    },
    select() {
      node.requireOpen();
      selected = true;
      return cs(0) as Awaitable<void>;
    },
    deselect() {
      // After the port is closed, the pin may be another port's.
      if (!selected) return;
      selected = false;
      return cs(1) as Awaitable<void>;
    },
  };
}

/** A card on the node's own CE pin, which the kernel moves only at the start and the end of a message. */
export function kernelSelectedDevice(node: SpidevNode, maxTransfer: number): CardDevice {
  const idle = Uint8Array.of(0xff);
  const ignored = new Uint8Array(1);
  let selected = false;
  let heldAtHz: number | undefined;
  return {
    maxTransfer,
    get selected() {
      return selected;
    },
    select() {
      node.requireOpen();
      selected = true;
    },
    transfer(tx, rx, hz) {
      if (selected) heldAtHz = hz;
      return node.transfer(tx, rx, hz, selected);
    },
    deselect() {
      const hz = heldAtHz;
      selected = false;
      heldAtHz = undefined;
      if (hz !== undefined) return node.transfer(idle, ignored, hz, false);
    },
  };
}
