import { BLOCK_BYTES } from '../store/store.ts';
import { R1, READ_ERROR, STATUS, TOKEN } from './codes.ts';
import { dataCrc } from './crc.ts';
import { type CardState, type ReadTransfer, ROUNDING_MS } from './state.ts';

/** A register, or blocks from `block` on. `part` is for a byte-addressed card's reads of less than a block. */
type Source =
  { register: Uint8Array } | { block: number; stream: boolean; part?: { offset: number; length: number } };

const scratch = new Uint8Array(BLOCK_BYTES);

export class Reading implements ReadTransfer {
  readonly stream: boolean;
  readyAt: number;
  sending = false;
  readonly #state: CardState;
  readonly #source: Source;
  #failed = false;
  #onLastBlock = false;
  #overran = false;

  /** Follows the command's response. */
  constructor(state: CardState, source: Source) {
    this.#state = state;
    this.#source = source;
    this.stream = 'stream' in source && source.stream;
    this.readyAt = state.time - ROUNDING_MS;
    const { quirks, timing } = state.hardware;
    quirks.use('needsMosiHigh');
    quirks.use('dropsReadOnDeselect');
    const gapless = quirks.use('noTokenGap');
    if (!gapless) state.output.push(0xff);
    if ('block' in source) this.readyAt += quirks.stall('readStall') ?? (gapless ? 0 : timing.readUs / 1000);
  }

  send(): void {
    const source = this.#source;
    this.sending = true;
    if ('register' in source) this.#sendData(source.register, false);
    else this.#sendBlock(source.block++, source.part);
  }

  sent(): void {
    const state = this.#state;
    const { quirks, timing, stats } = state.hardware;
    this.sending = false;
    state.idleByteSeen = false;
    if ('block' in this.#source && !this.#failed) stats.blocksRead++;
    if (this.#onLastBlock && !this.#failed) {
      const trouble = quirks.use('lastBlockTrouble');
      this.#overran = trouble === 'out-of-range';
      state.hung = trouble === 'hang';
    }
    if (!this.stream) {
      state.reading = undefined;
    } else if (this.#failed) {
      this.readyAt = Number.POSITIVE_INFINITY;
    } else {
      if (!quirks.settings.noTokenGap) state.output.push(0xff, timing.streamGapBytes);
      this.readyAt = state.time - ROUNDING_MS + (quirks.stall('readStall') ?? 0);
    }
  }

  stop(): void {
    const state = this.#state;
    const { quirks } = state.hardware;
    state.reading = undefined;
    state.output.clear();
    state.output.append(quirks.use('junkAfterStop') ?? [0xff]);
    state.respond(this.#overran ? R1.parameterError : 0);
    state.output.push(0);
    const busyMs = quirks.use('busyAfterStopMs');
    if (busyMs) state.goBusy(busyMs);
  }

  #sendBlock(block: number, part?: { offset: number; length: number }): void {
    const state = this.#state;
    const { quirks, registers, flash } = state.hardware;
    if (block >= registers.blockCount) {
      this.#fail(READ_ERROR.outOfRange, STATUS.outOfRange);
      return;
    }
    if (quirks.lists('unreadableBlocks', block)) {
      this.#fail(READ_ERROR.eccFailed, STATUS.eccFailed);
      return;
    }
    this.#onLastBlock = this.stream && block === registers.blockCount - 1;
    flash.read(block, scratch);
    const data = part ? scratch.subarray(part.offset, part.offset + part.length) : scratch;
    this.#sendData(data, this.#onLastBlock && quirks.settings.lastBlockTrouble === 'bad-crc');
  }

  #sendData(data: Uint8Array, spoilCrc: boolean): void {
    const { output, session, wire, hardware } = this.#state;
    const { quirks } = hardware;
    const omitted = !session.crcOn && quirks.use('omitsDataCrc');
    const affected = data.length < BLOCK_BYTES || quirks.settings.wrongDataCrc === 'all';
    const wrong = spoilCrc || (affected && quirks.use('wrongDataCrc'));
    const crc = omitted ? 0xffff : dataCrc(data) ^ (wrong ? 1 : 0);
    quirks.addNoise(data, wire.hz);
    output.push(TOKEN.block);
    output.append(data);
    output.push(crc >> 8);
    output.push(crc & 0xff);
    const shift = quirks.settings.shiftedData && quirks.use('shiftedData');
    if (shift) output.delay(data.length + 3, shift, 0xff);
  }

  #fail(token: number, status: number): void {
    this.#failed = true;
    this.#state.session.status |= status;
    this.#state.output.push(token);
  }
}
