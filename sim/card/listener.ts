import { R1 } from './codes.ts';
import { commandName, runCommand } from './commands.ts';
import { closingByte } from './crc.ts';
import { WAKE_CLOCKS } from './start-up.ts';
import type { CardState } from './state.ts';

const FRAME_BYTES = 6;
const START_UP_HZ = 400_000;

/** Picks tokens and command frames out of MOSI, and decides whether the card takes any notice of them. */
export class Listener {
  /** Bytes of the present frame so far. */
  received = 0;
  /** The last thing on MOSI was another device's low bit. */
  upset = false;
  readonly #state: CardState;
  readonly #frame = new Uint8Array(FRAME_BYTES);
  readonly #fields = new DataView(this.#frame.buffer);
  /** How things stood at the frame's first byte. */
  #began = { busy: false, idleByteSeen: true, upset: false };

  constructor(state: CardState) {
    this.#state = state;
  }

  /** Takes a byte that is not filler. `busy` and `idleByteSeen` describe the card as the byte began. */
  hear(byte: number, busy: boolean, idleByteSeen: boolean): void {
    const state = this.#state;
    const { writing, reading, wire } = state;
    const { quirks } = state.hardware;
    if (this.received > 0) {
      this.#frame[this.received++] = byte;
      if (this.received === FRAME_BYTES) this.#complete();
    } else if (writing?.isToken(byte)) {
      if (busy) wire.report('sent-while-busy', 'a write token was sent while the card was busy');
      else if (!idleByteSeen)
        wire.report('no-idle-byte', 'a write token was sent before the card was seen ready');
      if (!busy && (idleByteSeen || !quirks.use('needsIdleByte'))) writing.takeToken(byte);
    } else if (writing && quirks.use(writing.stream ? 'finishesWrite' : 'waitsForToken')) {
      // Such a card looks for nothing but tokens.
    } else if (byte >> 6 === 1) {
      this.#began = { busy, idleByteSeen, upset: this.upset };
      this.#frame[this.received++] = byte;
    } else if (reading) {
      wire.report('mosi-low-while-reading', 'filler other than 0xFF was sent during a read');
      if (quirks.settings.needsMosiHigh) state.output.damage();
    }
  }

  #complete(): void {
    const state = this.#state;
    this.received = 0;
    this.upset = false;
    const name = commandName(state, this.#frame[0] & 63);
    const intact = this.#frame[5] === closingByte(this.#frame, 5);
    if (!this.#awake(name, intact) || !this.#free(name, intact) || this.#overlooks(name)) return;
    const { session, reading, writing } = state;
    const refusal = this.#crcRefusal(name, intact) || (reading ? 0 : this.#hasteRefusal(name));
    // A stream has no way to refuse a frame.
    if (refusal === undefined || (refusal && reading)) return;
    const { commands } = state.hardware.stats;
    commands[name] = (commands[name] ?? 0) + 1;
    session.application = false;
    state.output.clear();
    if (refusal) {
      state.respond(refusal);
    } else if (name === 'CMD12' && reading) {
      reading.stop();
    } else if (name === 'CMD12' && writing) {
      state.respond(0);
      writing.stop();
    } else {
      state.reading = state.writing = undefined;
      runCommand(state, name, this.#fields.getUint32(1));
    }
  }

  #awake(name: string, intact: boolean): boolean {
    const { spiMode, wakeClocks, missedWakeClocks, wire, session, hardware } = this.#state;
    if (!spiMode && (name !== 'CMD0' || !intact)) return false;
    const tooFast = wire.hz > (session.ready ? this.#state.topHz : START_UP_HZ);
    if (tooFast && !session.ready) {
      wire.report(
        'start-too-fast',
        `${name} came at ${wire.hz} Hz; until start-up ends the limit is 400 kHz`,
      );
    }
    if (hardware.quirks.use('needsLegalClock') && tooFast) return false;
    if (spiMode) return true;
    const insists = hardware.quirks.use('needsWakeClocks');
    if (wakeClocks >= WAKE_CLOCKS) return true;
    const sent = wakeClocks + missedWakeClocks;
    if (sent < WAKE_CLOCKS)
      wire.report('too-few-wake-clocks', `CMD0 came after ${sent} of ${WAKE_CLOCKS} clocks with CS high`);
    return !insists;
  }

  /** Whether the card's present work lets the command through. */
  #free(name: string, intact: boolean): boolean {
    const state = this.#state;
    const { reading, writing, wire } = state;
    if (this.#began.busy) {
      wire.report('sent-while-busy', `${name} was sent while the card was busy`);
      // Bytes that fail a CRC which the card checks are no command to it.
      if (!intact && state.session.crcOn) return false;
      state.hung = state.busyKind === 'fragile';
      if (state.hung || name !== 'CMD0' || !state.hardware.quirks.use('resetAbortsWrite')) return false;
      state.program?.(true);
      state.program = undefined;
      state.busyUntil = 0;
    }
    if (reading && !(reading.stream && name === 'CMD12') && state.hardware.quirks.use('finishesRead')) {
      return false;
    }
    if (name === 'CMD0' || name === 'CMD12' || !(reading || writing?.stream)) return true;
    wire.report(
      'command-during-transfer',
      `${name} was sent before the ${reading ? 'read' : 'write'} had ended`,
    );
    return false;
  }

  /** Whether a quirk keeps the card from running a command that it has heard. */
  #overlooks(name: string): boolean {
    const state = this.#state;
    const { quirks } = state.hardware;
    const answer = state.justWritten && quirks.use('needsDeselectAfterWrite');
    if (answer === 'junk') state.respondExactly(0x33, 0xff);
    if (!answer && !quirks.lists('ignoredCommands', name)) return false;
    state.session.application = false;
    return true;
  }

  #crcRefusal(name: string, intact: boolean): number {
    const { session, hardware } = this.#state;
    const insists = hardware.quirks.use('checksCommandCrc');
    if (intact) return 0;
    if (insists === 'illegal') return R1.illegalCommand;
    const always = name === 'CMD8' && hardware.registers.kind !== 'sdsc-v1';
    return insists || always || session.crcOn ? R1.crcError : 0;
  }

  /** The R1 for a command that came too soon, 0 to run it, or undefined to lose it. */
  #hasteRefusal(name: string): number | undefined {
    const { hardware, wire } = this.#state;
    if (hardware.quirks.use('upsetByOtherTraffic') && this.#began.upset) return undefined;
    const insists = hardware.quirks.use('needsIdleByte');
    if (this.#began.idleByteSeen) return 0;
    wire.report('no-idle-byte', `${name} was sent with no byte of 0xFF since the last reply`);
    if (insists === 'ignore') return undefined;
    return insists ? R1.illegalCommand : 0;
  }
}
