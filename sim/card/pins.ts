import type { SimChip, SimWire, SpiMode } from '../bus/chip.ts';
import { Listener } from './listener.ts';
import { CardState, type Hardware, type Socket } from './state.ts';

const FILLER = Buffer.alloc(4096, 0xff);
/** Below this, a loop beats a call into Node. */
const LONG_RUN = 128;

function endOfFiller(tx: Uint8Array, from: number): number {
  const rest = tx.length - from;
  const long = rest >= LONG_RUN && rest <= FILLER.length && tx[from] === 0xff;
  if (long && FILLER.compare(tx, from, tx.length, 0, rest) === 0) return tx.length;
  let end = from;
  while (end < tx.length && tx[end] === 0xff) end++;
  return end;
}

/** A card as the bus sees it. Runs of filler and of data are handled whole, for speed. */
export class CardPins implements SimChip {
  readonly name = 'the card';
  readonly modes: SpiMode[] = [0, 3];
  present = true;
  /** From a deselect until the next clock. */
  drivesMiso = false;
  readonly #hardware: Hardware;
  #state: CardState;
  #listener: Listener;
  #lastLevel = 1;
  #justSelected = false;

  constructor(hardware: Hardware) {
    this.#hardware = hardware;
    this.#state = new CardState(hardware);
    this.#listener = new Listener(this.#state);
  }

  /** A card that has not been started is not listening, so no clock is too fast for it. */
  get maxHz(): number | undefined {
    if (!this.#state.spiMode) return undefined;
    return this.#state.session.highSpeed ? 50_000_000 : 25_000_000;
  }

  connect(socket: Socket): void {
    if (socket === this.#hardware.socket) return;
    this.reset();
    this.#hardware.socket.vacate(this);
    this.#hardware.socket = socket;
  }

  /** The power goes and comes back. A block that is still being programmed keeps its old content. */
  reset(): void {
    const old = this.#state;
    old.finishProgramming(this.#hardware.socket.now());
    old.lost = true;
    this.#hardware.flash.losePower();
    this.#state = new CardState(this.#hardware);
    this.#listener = new Listener(this.#state);
    this.drivesMiso = false;
  }

  select(): void {
    this.#justSelected = true;
  }

  deselect(wire: SimWire): void {
    const { reading, writing, hung } = this.#state;
    const midTransfer = !hung && (reading?.sending || reading?.stream || writing?.missing);
    this.release();
    if (midTransfer) {
      wire.report(
        'deselected-during-transfer',
        `CS rose in the middle of a ${reading ? 'read' : 'block write'}`,
      );
    }
  }

  /** CS rises, by the host's will or not. */
  release(): void {
    const state = this.#state;
    const { quirks } = this.#hardware;
    this.#listener.received = 0;
    this.drivesMiso = state.spiMode;
    if (state.reading && quirks.settings.dropsReadOnDeselect) state.reading = undefined;
    if (!state.reading) state.output.clear();
  }

  /** Clocks while CS is high. */
  clockDeselected(tx: Uint8Array, rx: Uint8Array, wire: SimWire): void {
    if (!this.present || tx.length === 0) return;
    const state = this.#current(wire.time);
    if (this.drivesMiso && this.#hardware.quirks.use('holdsMiso') && this.#lastLevel === 0) rx[0] &= 0x7f;
    this.drivesMiso = false;
    const last = tx[tx.length - 1];
    if (last === 0xff || last % 2 === 0) this.#listener.upset = last !== 0xff;
    if (state.spiMode) state.idleByteSeen ||= last === 0xff && wire.time >= state.busyUntil;
    else for (const byte of tx) state.wakeClocks += byte === 0xff ? 8 : 0;
  }

  exchange(tx: Uint8Array, rx: Uint8Array, wire: SimWire): void {
    if (!this.present || tx.length === 0) return;
    const state = this.#current(wire.time);
    const listener = this.#listener;
    const byteMs = 8000 / wire.hz;
    state.wire = wire;
    for (let at = 0; at < tx.length && !state.hung && !state.lost; ) {
      const { writing } = state;
      let end = at;
      if (writing?.missing) {
        end = Math.min(tx.length, at + writing.missing);
        state.time = wire.time + end * byteMs;
        writing.take(tx.subarray(at, end));
      } else {
        if (listener.received === 0) end = endOfFiller(tx, at);
        if (end > at) {
          listener.upset = false;
          this.#emit(state, rx, at, end, byteMs);
        } else {
          const { idleByteSeen } = state;
          const busy = wire.time + at * byteMs < state.busyUntil;
          this.#emit(state, rx, at, ++end, byteMs);
          state.idleByteSeen = idleByteSeen;
          state.time = wire.time + end * byteMs;
          if (!state.hung && !state.lost) listener.hear(tx[at], busy, idleByteSeen);
        }
      }
      at = end;
    }
    if (this.#justSelected && state.spiMode && this.#hardware.quirks.use('holdsMiso') && !state.reading) {
      rx[0] |= 0x80;
    }
    this.#justSelected = false;
    this.#lastLevel = rx[rx.length - 1] & 1;
  }

  /** The state at `time`, which is a fresh one if the supply has failed. */
  #current(time: number): CardState {
    this.#state.finishProgramming(time);
    if (this.#state.lost) this.reset();
    return this.#state;
  }

  /** Drives MISO for the bytes from `from` up to `end`. */
  #emit(state: CardState, rx: Uint8Array, from: number, end: number, byteMs: number): void {
    const { output, wire } = state;
    let at = from;
    while (at < end && !state.hung && !state.lost) {
      const time = wire.time + at * byteMs;
      const { reading } = state;
      if (output.length > 0) {
        at = output.drain(rx, at, end);
        state.time = wire.time + at * byteMs;
        if (output.length === 0 && reading?.sending) reading.sent();
      } else if (time < state.busyUntil) {
        const until = Math.min(end, at + Math.ceil((state.busyUntil - time) / byteMs));
        rx.fill(0, at, until);
        at = until;
      } else if (state.program) {
        state.finishProgramming(time);
      } else if (state.busyKind === 'ends-mid-byte') {
        state.busyKind = 'plain';
        if (time - state.busyUntil < byteMs) output.push(0x0f);
      } else if (!reading) {
        if (!state.spiMode && this.#hardware.quirks.use('lowUntilReset')) rx.fill(0, at, end);
        state.idleByteSeen = true;
        at = end;
      } else if (time < reading.readyAt) {
        at = Math.min(end, at + Math.ceil((reading.readyAt - time) / byteMs));
      } else {
        reading.send();
      }
    }
  }
}
