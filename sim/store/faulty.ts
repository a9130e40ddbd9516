import type { BlockDevice } from '../../src/block/device.ts';
import { sdError } from '../../src/io/errors.ts';
import type { Awaitable } from '../../src/io/operation.ts';
import { check, checkOptions, integer, listOf, oneOf, withMethods } from '../options.ts';
import { BLOCK_BYTES } from './store.ts';
import { TEARS, type Tear, tornBlock } from './torn.ts';

/** Each count starts when the fault is set. */
export interface DeviceFaults {
  /** Stores this many more blocks. The write of the next one fails, and so does every later call. */
  cutPowerAfterBlocks?: number;
  /** What the cut leaves of the block in flight. By default it keeps its old content. */
  tear?: Tear;
  /** Fails the nth call of `read`, once; 1 is the next. */
  failRead?: number;
  /** Fails the nth call of `write`, once, storing nothing. */
  failWrite?: number;
  /** Fails the nth call of `sync`, once. */
  failSync?: number;
  /** Fails every read that takes in one of these blocks. */
  unreadableBlocks?: number[];
}

export interface DeviceStats {
  reads: number;
  writes: number;
  syncs: number;
  blocksRead: number;
  blocksWritten: number;
  /** Calls that were made to fail. */
  failures: number;
}

const RULES = {
  cutPowerAfterBlocks: integer(0),
  tear: oneOf(...TEARS),
  failRead: integer(1),
  failWrite: integer(1),
  failSync: integer(1),
  unreadableBlocks: listOf(integer(0)),
};

/** Stays blocking over a blocking device. */
function after(result: Awaitable<void>, next: () => Awaitable<void>): Awaitable<void> {
  return typeof result?.then === 'function' ? result.then(next) : next();
}

/**
 * Wraps a block device, blocking or async, to count its calls and fail them with EIO. After a power cut it
 * stays dead, as the program would: go on with the wrapped device.
 */
export class FaultyDevice implements BlockDevice {
  readonly stats: DeviceStats = {
    reads: 0,
    writes: 0,
    syncs: 0,
    blocksRead: 0,
    blocksWritten: 0,
    failures: 0,
  };
  readonly #device: BlockDevice;
  #powered = true;
  #blockLimit = Number.POSITIVE_INFINITY;
  #failAt = { reads: 0, writes: 0, syncs: 0 };
  #faults: DeviceFaults = {};

  constructor(device: BlockDevice, faults: DeviceFaults = {}) {
    check('device', device, withMethods('read', 'write'));
    this.#device = device;
    this.setFaults(faults);
  }

  get blockCount(): number {
    return this.#device.blockCount;
  }

  get readOnly(): boolean {
    return this.#device.readOnly ?? false;
  }

  get powered(): boolean {
    return this.#powered;
  }

  /** Replaces the faults still to come. */
  setFaults(faults: DeviceFaults): void {
    checkOptions('faults', faults, RULES);
    this.#faults = { ...faults };
    const { reads, writes, syncs, blocksWritten } = this.stats;
    this.#blockLimit = blocksWritten + (faults.cutPowerAfterBlocks ?? Number.POSITIVE_INFINITY);
    this.#failAt = {
      reads: reads + (faults.failRead ?? 0),
      writes: writes + (faults.failWrite ?? 0),
      syncs: syncs + (faults.failSync ?? 0),
    };
  }

  read(block: number, into: Uint8Array): Awaitable<void> {
    this.#admit('reads', `read of block ${block}`);
    const count = into.length / BLOCK_BYTES;
    const bad = this.#faults.unreadableBlocks?.find((each) => each >= block && each < block + count);
    if (bad !== undefined) this.#fail(`simulated unreadable block ${bad}`);
    this.stats.blocksRead += count;
    return this.#device.read(block, into);
  }

  write(block: number, data: Uint8Array): Awaitable<void> {
    this.#admit('writes', `write of block ${block}`);
    const count = Math.min(data.length / BLOCK_BYTES, this.#blockLimit - this.stats.blocksWritten);
    this.stats.blocksWritten += count;
    if (count * BLOCK_BYTES === data.length) return this.#device.write(block, data);
    this.#powered = false;
    const fail = () => this.#fail(`simulated power cut before block ${block + count} was written`);
    const stored = count > 0 ? this.#device.write(block, data.subarray(0, count * BLOCK_BYTES)) : undefined;
    const inFlight = data.subarray(count * BLOCK_BYTES, (count + 1) * BLOCK_BYTES);
    return after(stored, () => after(this.#tear(block + count, inFlight), fail));
  }

  sync(): Awaitable<void> {
    this.#admit('syncs', 'sync');
    return this.#device.sync?.();
  }

  #tear(block: number, data: Uint8Array): Awaitable<void> {
    const { tear } = this.#faults;
    if (!tear) return;
    const old = new Uint8Array(BLOCK_BYTES);
    return after(this.#device.read(block, old), () => this.#device.write(block, tornBlock(tear, old, data)));
  }

  #admit(kind: 'reads' | 'writes' | 'syncs', call: string): void {
    if (!this.#powered) this.#fail(`${call} after a simulated power cut`);
    if (++this.stats[kind] === this.#failAt[kind]) this.#fail(`simulated failure of the ${call}`);
  }

  #fail(what: string): never {
    this.stats.failures++;
    throw sdError('EIO', what);
  }
}
