import { CE_PINS, Errno } from './boards.ts';

const TRANSFER_STRUCT_BYTES = 32;
const ARM64_DMA_ALIGNMENT = 128;
const SPI_NO_CS = 0x40;
const CONTROLLER_MAX_HZ = 125_000_000;

/** Splits a message into the fields of each `struct spi_ioc_transfer` and the bytes that follow it. */
function parseMessage(bytes) {
  const transfers = [];
  for (let at = 0; at < bytes.length; ) {
    const start = at + TRANSFER_STRUCT_BYTES;
    const end = start + bytes.readUInt32LE(at + 16);
    transfers.push({
      sends: bytes.readBigUInt64LE(at) !== 0n,
      receives: bytes.readBigUInt64LE(at + 8) !== 0n,
      hz: bytes.readUInt32LE(at + 20),
      csChange: bytes[at + 27] !== 0,
      tx: bytes.subarray(start, end),
    });
    at = end;
  }
  return transfers;
}

/** One /dev/spidevB.C. Its settings and its chip select outlive every descriptor. */
export class SpidevNode {
  mode = 0;
  bits = 8;
  /** The clock of a transfer that names none. It is no limit on one that does. */
  maxHz = CONTROLLER_MAX_HZ;
  longestTransfer = 0;
  /** An errno name that the next message fails with, as a controller's fault would. */
  failNext;

  constructor(name, { wires, bufsiz, faults }) {
    Object.assign(this, { name, pin: CE_PINS[name], wires, bufsiz, faults });
  }

  /** Any change of settings ends in the kernel's `spi_setup`, which releases a held chip select. */
  setUp(settings) {
    // As on a Pi 5.
    if (settings.mode & SPI_NO_CS) throw new Errno('EINVAL');
    Object.assign(this, settings);
    this.wires.drive(this.pin, 1);
  }

  message(bytes) {
    const transfers = parseMessage(bytes);
    this.checkSize(transfers.filter((transfer) => transfer.sends));
    this.checkSize(transfers.filter((transfer) => transfer.receives));
    if (this.failNext) {
      const error = new Errno(this.failNext);
      this.failNext = undefined;
      this.wires.drive(this.pin, 1);
      throw error;
    }
    return Buffer.concat(transfers.map((transfer, i) => this.transfer(transfer, i === transfers.length - 1)));
  }

  checkSize(transfers) {
    const aligned = ({ tx }) => Math.ceil(tx.length / ARM64_DMA_ALIGNMENT) * ARM64_DMA_ALIGNMENT;
    if (transfers.reduce((sum, each) => sum + aligned(each), 0) > this.bufsiz) throw new Errno('EMSGSIZE');
  }

  transfer({ tx, hz, csChange }, last) {
    if (tx.length === 0) this.faults.push(`an empty transfer on ${this.name}, which hangs some kernels`);
    if (this.mode !== 0 || this.bits !== 8) this.faults.push(`mode ${this.mode} or ${this.bits}-bit words`);
    this.longestTransfer = Math.max(this.longestTransfer, tx.length);
    // Another node's held chip select stays low meanwhile.
    this.wires.drive(this.pin, 0);
    const rx = this.wires.clock(tx, Math.min(hz || this.maxHz, CONTROLLER_MAX_HZ));
    // The flag releases the chip after any transfer but the last, and holds it after the last.
    if (csChange !== last) this.wires.drive(this.pin, 1);
    return rx;
  }
}
