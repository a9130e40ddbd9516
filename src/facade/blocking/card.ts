import type { BlockDevice } from '../../block/device.ts';
import { removableViews } from '../../block/removable.ts';
import type { ProbeOptions, ProbeResult } from '../../card/probe.ts';
import { sdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { runBlocking } from '../../io/run.ts';
import { CardCalls, CardInfo } from '../card/card-base.ts';
import type { SdCardOptions } from '../card/options.ts';
import { probeDevice } from '../device/probe.ts';

/** An SD card on an SPI bus. */
export class SdCard extends CardInfo implements BlockDevice {
  readonly #calls: CardCalls;
  #running = false;

  private constructor(calls: CardCalls) {
    super(calls.socket);
    this.#calls = calls;
    removableViews.set(this, () => calls.view((operation) => this.#run(operation)));
  }

  /** Starts the card, from whatever state it is in. */
  static open(options: SdCardOptions): SdCard {
    const calls = new CardCalls(options, true);
    checkIdle(calls);
    runBlocking(calls.socket.start());
    return new SdCard(calls);
  }

  /** Fills `into`, whose length is a multiple of 512, from `block` on. */
  read(block: number, into: Uint8Array): void {
    this.#run(this.#calls.read(block, into));
  }

  /** Returns once the card has programmed the data and reports no error. */
  write(block: number, data: Uint8Array): void {
    this.#run(this.#calls.write(block, data));
  }

  /** Erased blocks read as all zeros or all ones, depending on the card. */
  erase(block: number, count: number): void {
    this.#run(this.#calls.erase(block, count));
  }

  /** Later calls fail with EBADF. The port stays open. */
  close(): void {
    this.#run(this.#calls.close());
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #run<T>(operation: Operation<T>): T {
    if (this.#running) throw sdError('EBUSY', 'the card was called from its own device, clock or input');
    checkIdle(this.#calls);
    this.#running = true;
    try {
      return runBlocking(operation);
    } finally {
      this.#running = false;
    }
  }
}

function checkIdle({ queue }: CardCalls): void {
  if (!queue.idle) throw sdError('EBUSY', 'an async call is using this card', 'await it first');
}

/** Tests whether a card is as large as it claims, and puts back what it overwrites. Unmount the card first. */
export function probeCapacity(device: BlockDevice, options?: ProbeOptions): ProbeResult {
  return runBlocking(probeDevice(device, options));
}
