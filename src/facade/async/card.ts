import type { BlockDevice } from '../../block/device.ts';
import { removableViews } from '../../block/removable.ts';
import type { ProbeOptions, ProbeResult } from '../../card/probe.ts';
import type { OperationQueue } from '../../io/queue.ts';
import { runAsync } from '../../io/run.ts';
import { CardCalls, CardInfo } from '../card/card-base.ts';
import type { SdCardOptions } from '../card/options.ts';
import { probeDevice } from '../device/probe.ts';

/** An SD card on an SPI bus. Calls that overlap run one at a time, in order. */
export class SdCard extends CardInfo implements BlockDevice {
  readonly #calls: CardCalls;
  readonly #queue: OperationQueue;

  private constructor(calls: CardCalls) {
    super(calls.socket);
    this.#calls = calls;
    this.#queue = calls.queue;
    removableViews.set(this, () => calls.view((operation) => this.#queue.run(operation)));
  }

  /** Starts the card, from whatever state it is in. */
  static async open(options: SdCardOptions): Promise<SdCard> {
    const calls = new CardCalls(options, false);
    await calls.queue.run(calls.socket.start());
    return new SdCard(calls);
  }

  /** Fills `into`, whose length is a multiple of 512, from `block` on. */
  read(block: number, into: Uint8Array): Promise<void> {
    return this.#queue.run(this.#calls.read(block, into));
  }

  /** Resolves once the card has programmed the data and reports no error. */
  write(block: number, data: Uint8Array): Promise<void> {
    return this.#queue.run(this.#calls.write(block, data));
  }

  /** Erased blocks read as all zeros or all ones, depending on the card. */
  erase(block: number, count: number): Promise<void> {
    return this.#queue.run(this.#calls.erase(block, count));
  }

  /** Waits for earlier calls. Later ones fail with EBADF. The port stays open. */
  close(): Promise<void> {
    return this.#queue.run(this.#calls.close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Tests whether a card is as large as it claims, and puts back what it overwrites. Unmount the card first. */
export function probeCapacity(device: BlockDevice, options?: ProbeOptions): Promise<ProbeResult> {
  return runAsync(probeDevice(device, options));
}
