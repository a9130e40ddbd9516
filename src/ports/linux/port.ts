import { asyncClock, blockingClock } from '../../bus/clock.ts';
import { type BusLock, busLock } from '../../bus/lock.ts';
import type { SpiPort } from '../../bus/port.ts';
import type { Clock } from '../../bus/types.ts';
import type { Awaitable, Operation } from '../../io/operation.ts';
import { runAsync, runBlocking } from '../../io/run.ts';
import { loadAddon } from './addons.ts';
import { claimChipSelect, claimOnMachine } from './claim.ts';
import { type Devices, kernelSelectedDevice, pinSelectedDevice, unwiredDevice } from './devices.ts';
import { deselectAtExit } from './exit.ts';
import { locatePin, openPin } from './gpio.ts';
import { openNode, readMaxTransfer, requireNode, type SpidevNode } from './spidev.ts';
import { openSubstitute } from './substitute.ts';
import type { CheckedWiring, ChipSelectFunction, GpioPin, NodeAddress } from './wiring.ts';

/** What differs between an async port and a blocking one. */
export interface Style {
  clock: Clock;
  blocking: boolean;
  acquire(lock: BusLock): Awaitable<void>;
  run(operation: Operation): Awaitable<void>;
}

export const ASYNC: Style = {
  clock: asyncClock,
  blocking: false,
  acquire: (lock) => lock.acquire(),
  run: runAsync,
};

export const BLOCKING: Style = {
  clock: blockingClock,
  blocking: true,
  acquire: (lock) => lock.acquireSync(),
  run: runBlocking,
};

/** Everything that one port has claimed or opened. */
class Resources {
  readonly #style: Style;
  readonly #undo: (() => Awaitable<void>)[] = [];
  readonly nodes: SpidevNode[] = [];

  constructor(style: Style) {
    this.#style = style;
  }

  add(undo: () => Awaitable<void>): void {
    this.#undo.push(undo);
  }

  /** The claim comes first, since merely opening a node releases its chip select. */
  openNode(address: NodeAddress, use: 'card' | 'unwired'): SpidevNode {
    this.add(claimChipSelect(address.path, address.path, use));
    const node = openNode(address, this.#style.blocking);
    this.add(() => node.close());
    this.nodes.push(node);
    return node;
  }

  *openChipSelect(cs: GpioPin | ChipSelectFunction): Operation<ChipSelectFunction> {
    if (typeof cs === 'function') {
      this.add(claimChipSelect(cs, 'that cs function', 'card'));
      yield cs(1);
      return cs;
    }
    const pin = locatePin(cs);
    this.add(claimChipSelect(pin.number, pin.name, 'card'));
    this.add(claimOnMachine(`gpio${pin.number}`, pin.name));
    const gpio = yield* openPin(pin, this.#style.clock);
    return (level) => gpio.writeSync(level);
  }

  /** Lets go of everything, last first, and returns the failures on the way. */
  *release(): Operation<unknown[]> {
    const failures: unknown[] = [];
    for (const undo of this.#undo.splice(0).reverse()) {
      try {
        yield undo();
      } catch (error) {
        failures.push(error);
      }
    }
    return failures;
  }
}

export function* openPort(wiring: CheckedWiring, style: Style): Operation<SpiPort> {
  const substitute = openSubstitute(wiring);
  if (substitute) return substitute;
  loadAddon('spi-device');
  requireNode(wiring.spi);
  if (wiring.dummy) requireNode(wiring.dummy);
  const lock = busLock(`spi${wiring.spi.bus}`);
  const resources = new Resources(style);
  yield style.acquire(lock);
  try {
    // The whole bus: the lock cannot keep another process from selecting its card while ours is selected.
    resources.add(claimOnMachine(lock.name, `SPI bus ${wiring.spi.bus}`));
    const devices = wiring.dummy
      ? openKernelSelected(resources, wiring.spi, wiring.dummy)
      : yield* openPinSelected(resources, wiring.spi, wiring.cs);
    const { nodes } = resources;
    resources.add(deselectAtExit({ ...devices, nodes, blocking: style.blocking }));
    resources.add(() => devices.device.deselect());
    for (const node of nodes) resources.add(() => node.finishTransfer());
    let closing: Awaitable<void> | undefined;
    const close = () => (closing ??= style.run(closePort(resources, lock, style)));
    return { ...devices, lock, clock: style.clock, close };
  } catch (error) {
    yield* resources.release();
    throw error;
  } finally {
    lock.release();
  }
}

function openKernelSelected(resources: Resources, spi: NodeAddress, dummy: NodeAddress): Devices {
  const device = kernelSelectedDevice(resources.openNode(spi, 'card'), readMaxTransfer());
  return { device, dummy: unwiredDevice(resources.openNode(dummy, 'unwired'), readMaxTransfer()) };
}

function* openPinSelected(
  resources: Resources,
  spi: NodeAddress,
  cs: GpioPin | ChipSelectFunction,
): Operation<Devices> {
  const node = resources.openNode(spi, 'unwired');
  const maxTransfer = readMaxTransfer();
  const device = pinSelectedDevice(node, maxTransfer, yield* resources.openChipSelect(cs));
  return { device, dummy: unwiredDevice(node, maxTransfer) };
}

function* closePort(resources: Resources, lock: BusLock, style: Style): Operation {
  let locked = true;
  try {
    // A transaction in progress gets to finish, but a port closes whether or not its bus comes free.
    yield style.acquire(lock);
  } catch {
    locked = false;
  }
  const failures = yield* resources.release();
  if (locked) lock.release();
  if (failures.length > 0) throw failures[0];
}
