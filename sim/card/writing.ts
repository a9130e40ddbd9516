import { BLOCK_BYTES } from '../store/store.ts';
import { STATUS, TOKEN, WRITE_RESPONSE } from './codes.ts';
import { dataCrc } from './crc.ts';
import type { BusyKind, CardState, WriteTransfer } from './state.ts';

export class Writing implements WriteTransfer {
  readonly stream: boolean;
  missing = 0;
  readonly #state: CardState;
  readonly #packet = new Uint8Array(BLOCK_BYTES + 2);
  readonly #data = this.#packet.subarray(0, BLOCK_BYTES);
  #block: number;
  /** The end of the range that ACMD23 let the card erase ahead. */
  readonly #erasedUpTo: number;
  /** After an error, a stream refuses every further block. */
  #failed: boolean;

  constructor(state: CardState, block: number, stream: boolean) {
    this.#state = state;
    this.#block = block;
    this.stream = stream;
    this.#erasedUpTo = block + (stream ? state.session.preEraseCount : 0);
    state.session.preEraseCount = 0;
    state.session.wellWritten = 0;
    state.hardware.quirks.use('dislikesDeselectWhileBusy');
    state.hardware.quirks.use('resetAbortsWrite');
    this.#failed = stream && state.hardware.quirks.settings.refusesMultipleWrite === 'write-error';
  }

  isToken(byte: number): boolean {
    return this.stream ? byte === TOKEN.streamBlock || byte === TOKEN.stop : byte === TOKEN.block;
  }

  takeToken(token: number): void {
    const state = this.#state;
    state.output.clear();
    if (token !== TOKEN.stop) {
      this.missing = this.#packet.length;
      return;
    }
    const late = state.hardware.quirks.use('lateBusy');
    if (late) state.output.push(0xff);
    this.stop(late ? 'fragile' : 'plain');
  }

  stop(busyKind?: BusyKind): void {
    const state = this.#state;
    const { flash, timing, erasesToOnes, writeProtected } = state.hardware;
    state.writing = undefined;
    state.justWritten = true;
    const unwritten = this.#erasedUpTo - this.#block;
    if (unwritten > 0 && !writeProtected) flash.erase(this.#block, unwritten, erasesToOnes);
    state.goBusy(timing.writeUs / 1000, busyKind);
  }

  take(bytes: Uint8Array): void {
    this.#packet.set(bytes, this.#packet.length - this.missing);
    this.missing -= bytes.length;
    if (this.missing === 0) this.#answer();
  }

  #answer(): void {
    const state = this.#state;
    const { quirks, timing } = state.hardware;
    if (!this.stream) state.writing = undefined;
    state.justWritten = !this.stream;
    const verdict = this.#judge();
    const accepted = verdict === WRITE_RESPONSE.accepted;
    state.output.push(((quirks.use('writeResponseBits') ?? 7) << 5) | verdict);
    state.idleByteSeen = false;
    const shift = quirks.use('shiftedWriteResponse');
    if (shift) state.output.delay(1, shift, accepted ? 0 : 0xff);
    if (!accepted) {
      this.#failed = true;
      return;
    }
    const pageUs = (this.#block + 1) % timing.pageBlocks === 0 ? timing.pageUs : 0;
    const usualUs = this.stream ? Math.max(timing.streamWriteUs, pageUs) : timing.writeUs;
    state.goBusy(quirks.stall('writeStall') ?? usualUs / 1000, shift ? 'ends-mid-byte' : 'plain');
    state.program = this.#program;
  }

  #judge(): number {
    const { session, hardware, wire } = this.#state;
    hardware.quirks.addNoise(this.#data, wire.hz);
    const crc = (this.#packet[BLOCK_BYTES] << 8) | this.#packet[BLOCK_BYTES + 1];
    if (session.crcOn && crc !== dataCrc(this.#data)) return WRITE_RESPONSE.crcError;
    if (hardware.writeProtected) session.status |= STATUS.protectViolation;
    else if (this.#block >= hardware.registers.blockCount) session.status |= STATUS.outOfRange;
    else if (hardware.quirks.lists('unwritableBlocks', this.#block)) session.status |= STATUS.error;
    else if (!this.#failed) return WRITE_RESPONSE.accepted;
    return WRITE_RESPONSE.writeError;
  }

  readonly #program = (spoilt = false): void => {
    const state = this.#state;
    const { quirks, flash, socket, stats } = state.hardware;
    const block = this.#block++;
    if (spoilt) this.#data.fill(0xff, BLOCK_BYTES / 2);
    const lasts = quirks.settings.brownOutAfterBlocks;
    const brownOut = lasts !== undefined && quirks.strikes('brownOutAfterBlocks', (nth) => nth === lasts + 1);
    if (brownOut || !socket.mayStore()) {
      state.lost = true;
    } else if (!quirks.lists('unprogrammableBlocks', block) && flash.write(block, this.#data)) {
      stats.blocksWritten++;
      state.session.wellWritten++;
    } else {
      state.session.status |= STATUS.error;
      this.#failed = true;
    }
  };
}
