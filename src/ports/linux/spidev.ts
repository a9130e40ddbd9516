import fs from 'node:fs';
import { sdError } from '../../io/errors.ts';
import type { Awaitable } from '../../io/operation.ts';
import { scheduleImmediate } from '../../io/timers.ts';
import { loadAddon, type SpiHandle, type SpiTransfer } from './addons.ts';
import { identifyBoard } from './board.ts';
import type { NodeAddress } from './wiring.ts';

const DEFAULT_BUFSIZ = 4096;

/** On arm64, spidev rounds a transfer up to a multiple of this before it compares it with `bufsiz`. */
const DMA_ALIGNMENT = 128;

/** A Pi 5 has this bus even with SPI off. Its only chip is the EEPROM that the board boots from. */
const PI_5_EEPROM_BUS = 10;

/** An async transfer that takes longer than this on the wire is followed by a turn of the event loop. */
const SHORT_SECONDS = 0.00025;
/** How long one call may keep the event loop waiting. At 25 MHz that is room for 4096 bytes. */
const SLICE_SECONDS = 0.0015;
const MIN_SLICE_BYTES = 16;

/** The most that one message can carry. */
export function readMaxTransfer(): number {
  let bufsiz: number;
  try {
    bufsiz = Number(fs.readFileSync('/sys/module/spidev/parameters/bufsiz', 'utf8')) || DEFAULT_BUFSIZ;
  } catch {
    // A container may be given the node without /sys.
    bufsiz = DEFAULT_BUFSIZ;
  }
  return bufsiz - (bufsiz % DMA_ALIGNMENT) || bufsiz;
}

export function requireNode({ path, bus }: NodeAddress): void {
  if (bus === PI_5_EEPROM_BUS && identifyBoard() === 'pi5') {
    const what = `SPI bus ${bus} of a Pi 5 leads to its boot EEPROM, not to the header`;
    throw Object.assign(sdError('EINVAL', what, `use bus 0: ${howToEnable(0)}`), { path });
  }
  if (fs.existsSync(path)) return;
  const present = listNodes();
  const others = present.length > 0 ? `there is only ${present.join(', ')}` : 'SPI is not enabled';
  const advice = `on a Raspberry Pi, ${howToEnable(bus)}`;
  throw Object.assign(sdError('ENOENT', `${path} does not exist: ${others}`, advice), { path });
}

/** The nodes that a card could be on. */
function listNodes(): string[] {
  const nodes = fs.readdirSync('/dev').filter((name) => name.startsWith('spidev'));
  if (identifyBoard() === 'other') return nodes.sort();
  return nodes.filter((name) => !name.startsWith(`spidev${PI_5_EEPROM_BUS}.`)).sort();
}

function howToEnable(bus: number): string {
  const hasOverlay = bus >= 1 && bus <= 6;
  const line = hasOverlay ? `dtoverlay=spi${bus}-${bus < 3 ? 3 : 2}cs` : 'dtparam=spi=on';
  return `put "${line}" in /boot/firmware/config.txt and reboot`;
}

/** An open /dev/spidevB.C. Opening sets mode 0 and 8-bit words, and releases a chip select left low by a crash. */
export function openNode(address: NodeAddress, blocking: boolean): SpidevNode {
  const addon = loadAddon('spi-device');
  try {
    return new SpidevNode(addon.openSync(address.bus, address.chipSelect), address.path, blocking);
  } catch (cause) {
    throw nodeError(address.path, cause);
  }
}

/**
 * Every transfer is made on this thread, a long async one in slices. In Node's thread pool it would wait
 * behind unrelated jobs with the bus held, and could not be followed by a deselect at exit.
 */
export class SpidevNode {
  readonly #handle: SpiHandle;
  readonly #path: string;
  readonly #blocking: boolean;
  /** What is left of the async transfer in progress. */
  #slices: SpiTransfer[] = [];
  #closed = false;

  constructor(handle: SpiHandle, path: string, blocking: boolean) {
    this.#handle = handle;
    this.#path = path;
    this.#blocking = blocking;
  }

  requireOpen(): void {
    if (this.#closed) throw sdError('EBADF', `the port on ${this.#path} is closed`);
  }

  /** With `hold`, the node's CE pin stays low afterwards. */
  transfer(tx: Uint8Array, rx: Uint8Array, hz: number, hold: boolean): Awaitable<void> {
    this.requireOpen();
    this.finishTransfer();
    // An empty transfer hangs some kernels.
    if (tx.length === 0) return;
    // The speed goes with each message, since changing it on the node would release a held chip select.
    const speedHz = Math.max(1, Math.floor(hz));
    const whole = {
      byteLength: tx.length,
      sendBuffer: tx,
      receiveBuffer: rx,
      speedHz,
      chipSelectChange: hold,
    };
    if (this.#blocking || (tx.length * 8) / speedHz <= SHORT_SECONDS) return this.#send(whole);
    this.#slices = slice(whole);
    return this.#sendInTurns(this.#slices);
  }

  /** Sends at once whatever is left of an async transfer. */
  finishTransfer(): void {
    while (this.#slices.length > 0) this.#sendFirst(this.#slices);
  }

  close(): void {
    this.#closed = true;
    this.#handle.closeSync();
  }

  async #sendInTurns(slices: SpiTransfer[]): Promise<void> {
    try {
      while (slices.length > 0) {
        this.requireOpen();
        this.#sendFirst(slices);
        await new Promise((resolve) => scheduleImmediate(resolve));
      }
    } finally {
      slices.length = 0;
    }
  }

  /** A slice that fails stays in the list, so that its own caller meets the failure too. */
  #sendFirst(slices: SpiTransfer[]): void {
    this.#send(slices[0]);
    slices.shift();
  }

  #send(transfer: SpiTransfer): void {
    try {
      this.#handle.transferSync([transfer]);
    } catch (cause) {
      throw nodeError(this.#path, cause);
    }
  }
}

/** Cuts a transfer into pieces, between which the chip select stays low. */
function slice({
  byteLength,
  sendBuffer,
  receiveBuffer,
  speedHz,
  chipSelectChange,
}: SpiTransfer): SpiTransfer[] {
  const size = Math.max(MIN_SLICE_BYTES, Math.floor((speedHz * SLICE_SECONDS) / 8));
  const slices: SpiTransfer[] = [];
  for (let start = 0; start < byteLength; start += size) {
    const end = Math.min(start + size, byteLength);
    slices.push({
      byteLength: end - start,
      sendBuffer: sendBuffer.subarray(start, end),
      receiveBuffer: receiveBuffer.subarray(start, end),
      speedHz,
      chipSelectChange: chipSelectChange || end < byteLength,
    });
  }
  return slices;
}

function nodeError(path: string, cause: unknown): Error {
  return Object.assign(explain(path, cause as NodeJS.ErrnoException), { path, cause });
}

function explain(path: string, cause: NodeJS.ErrnoException): Error {
  switch (cause.code) {
    case 'EACCES':
    case 'EPERM':
      return sdError(
        'EACCES',
        `no permission to use ${path}`,
        'run "sudo usermod -aG spi $USER", then log in again; a container needs --device',
      );
    case 'EMSGSIZE':
      return sdError(
        'EIO',
        `${path} refused a transfer as too long`,
        'keep to maxTransfer, and make /sys/module/spidev/parameters/bufsiz readable',
      );
    default:
      return sdError('EIO', `${path} failed: ${cause.message}`, "dmesg may have the SPI driver's reason");
  }
}
