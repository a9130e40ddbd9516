import type { SimChip, SimWire, SpiMode } from '../bus/chip.ts';
import { Listener } from './listener.ts';
import { CardState, type Hardware, ROUNDING_MS, type Socket } from './state.ts';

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

function highClocks(tx: Uint8Array): number {
  return tx.reduce((clocks, byte) => clocks + (byte === 0xff ? 8 : 0), 0);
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
    return this.#state.spiMode ? this.#state.topHz : undefined;
  }

  /** The level of MISO while no chip drives it. */
  get idleByte(): number {
    return this.#hardware.quirks.use('noPullUp') ? 0 : 0xff;
  }

  connect(socket: Socket): void {
    if (socket === this.#hardware.socket) return;
    this.reset();
    this.#hardware.socket.vacate(this);
    this.#hardware.socket = socket;
    this.#state.poweredAt = socket.now();
  }

  insert(): void {
    if (!this.present) this.#state.poweredAt = this.#hardware.socket.now();
    this.present = true;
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
    this.drivesMiso = state.spiMode;
    state.justWritten = false;
    if (quirks.settings.dislikesDeselectWhileBusy && this.#hardware.socket.now() < state.busyUntil) {
      if (quirks.settings.dislikesDeselectWhileBusy === 'hides-busy') state.busyHidden = true;
      else state.writing = undefined;
    }
    if (state.reading && quirks.settings.dropsReadOnDeselect) state.reading = undefined;
    if (quirks.use('finishesCommand')) return;
    this.#listener.received = 0;
    if (!state.reading) state.output.clear();
  }

  /** Clocks while CS is high. */
  clockDeselected(tx: Uint8Array, rx: Uint8Array, wire: SimWire): void {
    if (tx.length === 0) return;
    if (!this.#isAlive(wire.time)) {
      if (this.present) this.#state.missedWakeClocks += highClocks(tx);
      return;
    }
    const state = this.#current(wire.time);
    if (this.drivesMiso && this.#hardware.quirks.use('holdsMiso') && this.#lastLevel === 0) rx[0] &= 0x7f;
    this.drivesMiso = false;
    const last = tx[tx.length - 1];
    if (last === 0xff || last % 2 === 0) this.#listener.upset = last !== 0xff;
    if (state.spiMode) state.idleByteSeen ||= last === 0xff && wire.time >= state.busyUntil;
    else state.wakeClocks += highClocks(tx);
  }

  exchange(tx: Uint8Array, rx: Uint8Array, wire: SimWire): void {
    if (tx.length === 0) return;
    if (!this.#isAlive(wire.time)) {
      rx.fill(this.idleByte);
      return;
    }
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

  #isAlive(time: number): boolean {
    const { quirks } = this.#hardware;
    const waking = time < this.#state.poweredAt + (quirks.settings.silentAfterPowerMs ?? 0) - ROUNDING_MS;
    if (this.present && waking) quirks.note('silentAfterPowerMs');
    return this.present && !waking;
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
        if (!state.busyHidden) rx.fill(0, at, until);
        at = until;
      } else if (state.program) {
        state.finishProgramming(time);
      } else if (state.busyKind === 'ends-mid-byte') {
        state.busyKind = 'plain';
        if (time - state.busyUntil < byteMs) output.push(0x0f);
      } else if (!reading) {
        if (!state.spiMode && (this.#hardware.quirks.use('lowUntilReset') || this.idleByte === 0))
          rx.fill(0, at, end);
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
