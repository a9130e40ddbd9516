import { types } from 'node:util';
import { BLOCK_SIZE } from '../../block/device.ts';
import type { RemovableView } from '../../block/removable.ts';
import type { Clock } from '../../bus/types.ts';
import type { Cid, Csd, Ocr, Scr } from '../../card/registers.ts';
import { Socket } from '../../card/socket.ts';
import type { Workaround } from '../../card/workarounds.ts';
import { sdError } from '../../io/errors.ts';
import { invalid } from '../../io/invalid.ts';
import type { Awaitable, Operation } from '../../io/operation.ts';
import { OperationQueue } from '../../io/queue.ts';
import { cardSettings, type SdCardOptions } from './options.ts';

/** The most that an SDHC card holds: C_SIZE 0xFF5F. */
const LARGEST_SDHC_BLOCKS = 0xff60 * 1024;

/**
 * One queue for each chip select. A stale card object may still be flushed, which restarts whatever is in the
 * socket, and that must not happen in the middle of its successor's write.
 */
const queues = new WeakMap<object, OperationQueue>();

/** An open card's calls, with their arguments checked, for either facade to run. */
export class CardCalls {
  readonly socket: Socket;
  readonly queue: OperationQueue;
  readonly #clock: Clock;
  #closed = false;

  constructor(options: SdCardOptions, blocking: boolean) {
    const settings = cardSettings(options, blocking);
    this.socket = new Socket(settings);
    this.#clock = settings.clock;
    this.queue = queues.get(options.device) ?? new OperationQueue();
    queues.set(options.device, this.queue);
  }

  *read(block: number, into: Uint8Array): Operation {
    this.#checkBlocks(block, 'into', into);
    yield* this.socket.restarting(() => this.socket.card.read(block, into));
  }

  *write(block: number, data: Uint8Array): Operation {
    this.#checkBlocks(block, 'data', data);
    yield* this.socket.restarting(() => this.socket.write(block, data));
  }

  *erase(block: number, count: number): Operation {
    if (!Number.isInteger(count) || count < 0) throw invalid('count', 'a whole number of blocks', count);
    this.#checkRange(block, count);
    if (count > 0) yield* this.socket.restarting(() => this.socket.erase(block, count));
  }

  *close(): Operation {
    // Every write is complete when it returns, so there is nothing to tell the card.
    this.#closed = true;
    yield;
  }

  /** A volume's view of the card. `run` is the facade's runner. */
  view(run: <T>(operation: Operation<T>) => Awaitable<T>): RemovableView {
    const socket = this.socket;
    const seen = { starts: socket.starts };
    return {
      clock: this.#clock,
      blockCount: socket.registers.csd.blockCount,
      get readOnly() {
        return socket.readOnly;
      },
      get mayHaveMoved() {
        return socket.mayHaveMoved(seen.starts);
      },
      read: (block, into) => run(this.#moveUnmoved(seen, block, into, false)),
      write: (block, data) => run(this.#moveUnmoved(seen, block, data, true)),
      reconnect: () => run(this.#reconnect(seen)),
    };
  }

  *#moveUnmoved(seen: { starts: number }, block: number, bytes: Uint8Array, writing: boolean): Operation {
    this.#checkBlocks(block, 'data', bytes);
    this.socket.checkUnmoved(seen.starts);
    yield* writing ? this.socket.write(block, bytes) : this.socket.card.read(block, bytes);
  }

  *#reconnect(seen: { starts: number }): Operation<boolean> {
    this.#checkOpen();
    yield* this.socket.restarting(() => this.socket.card.ping());
    const wasOut = seen.starts !== this.socket.starts;
    seen.starts = this.socket.starts;
    return wasOut;
  }

  #checkOpen(): void {
    if (this.#closed) throw sdError('EBADF', 'the card is closed', 'open it again');
  }

  #checkBlocks(block: number, name: string, bytes: Uint8Array): void {
    if (!types.isUint8Array(bytes)) throw invalid(name, 'a Uint8Array', bytes);
    if (bytes.length % BLOCK_SIZE !== 0) throw invalid(`${name}.length`, 'a multiple of 512', bytes.length);
    this.#checkRange(block, bytes.length / BLOCK_SIZE);
  }

  #checkRange(block: number, count: number): void {
    this.#checkOpen();
    if (!Number.isInteger(block) || block < 0) throw invalid('block', 'an integer from 0 up', block);
    const { blockCount } = this.socket.registers.csd;
    if (block + count <= blockCount) return;
    throw sdError('EINVAL', `block ${block} and ${count} from it do not fit the card's ${blockCount} blocks`);
  }
}

/** What a card tells about itself, the same in both facades. */
export abstract class CardInfo {
  readonly #socket: Socket;

  /** @internal */
  protected constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** The size, in blocks of 512 bytes. */
  get blockCount(): number {
    return this.csd.blockCount;
  }

  get type(): 'SDSC' | 'SDHC' | 'SDXC' {
    if (!this.ocr.highCapacity) return 'SDSC';
    return this.blockCount > LARGEST_SDHC_BLOCKS ? 'SDXC' : 'SDHC';
  }

  get cid(): Cid {
    return this.#socket.registers.cid;
  }

  get csd(): Csd {
    return this.#socket.registers.csd;
  }

  get ocr(): Ocr {
    return this.#socket.registers.ocr;
  }

  get scr(): Scr {
    return this.#socket.registers.scr;
  }

  /** True while the card, or the `writeProtect` input, says that it is write-protected. */
  get readOnly(): boolean {
    return this.#socket.readOnly;
  }

  /** The clock in use. It steps down while errors persist. */
  get hz(): number {
    return this.#socket.card.link.hz;
  }

  /** How many transfers failed and were tried again. */
  get retries(): number {
    return this.#socket.card.retries;
  }

  /** Which data is checked. 'reads' is for a card that sends CRCs but refuses to check ours. */
  get crc(): 'on' | 'reads' | 'off' {
    const { checksReads, workarounds } = this.#socket.card.link;
    if (!checksReads) return 'off';
    return workarounds.has('no-write-crc') ? 'reads' : 'on';
  }

  /** What the driver has found it must do differently for this card or its wiring. */
  get workarounds(): Workaround[] {
    return this.#socket.card.workarounds;
  }
}
