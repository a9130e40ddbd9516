import type { SimChip, SimWire } from '../bus/chip.ts';
import { R1 } from './codes.ts';
import type { Flash } from './flash.ts';
import { Output } from './output.ts';
import type { QuirkSet } from './quirk-set.ts';
import type { Registers } from './registers.ts';

/** The defaults given are those of the reference profile. */
export interface CardTiming {
  /** Microseconds from a read command to its first block. Default 300. */
  readUs: number;
  /** Filler bytes between the blocks of a multi-block read. Default 2. */
  streamGapBytes: number;
  /** Busy after a single-block write or a stop token. Default 1000. */
  writeUs: number;
  /** Busy after each block of a multi-block write. Default 20. */
  streamWriteUs: number;
  /** The blocks in a flash page. Default 16. */
  pageBlocks: number;
  /** The least busy after a block of a multi-block write that ends a page. Default 0. */
  pageUs: number;
  /** Busy after an erase. Default 2000. */
  eraseUs: number;
}

export interface CardStats {
  /** Frames that the card answered, by names such as 'CMD17' and 'ACMD41'. */
  commands: Record<string, number>;
  /** Blocks sent in full. */
  blocksRead: number;
  /** Blocks programmed. */
  blocksWritten: number;
}

/** What a card needs of the bus that it is on. */
export interface Socket {
  now(): number;
  /** Asked before each block is programmed. False means that the power has just been cut. */
  mayStore(): boolean;
  /** The card has been put on another bus. */
  vacate(card: SimChip): void;
}

/** What outlasts a power cut. */
export interface Hardware {
  readonly registers: Registers;
  readonly flash: Flash;
  readonly quirks: QuirkSet;
  readonly timing: CardTiming;
  readonly stats: CardStats;
  readonly offersHighSpeed: boolean;
  readonly erasesToOnes: boolean;
  locked: boolean;
  writeProtected: boolean;
  socket: Socket;
}

/** Taken off each deadline, so that one which falls on a byte's edge does not depend on rounding. */
export const ROUNDING_MS = 1e-7;

/** What CMD0 resets. */
export class Session {
  ready = false;
  crcOn = false;
  highSpeed = false;
  /** CMD8 has been answered. */
  knowsVersion2 = false;
  ignoresCmd8 = false;
  /** Set by the first ACMD41. */
  start: { time: number; willFinish: boolean } | undefined;
  ocrReads = 0;
  /** The last command was CMD55. */
  application = false;
  /** The last command was illegal. */
  illegal = false;
  blockLength: number | undefined;
  /** The error bits that the next CMD13 reports. */
  status = 0;
  eraseFirst: number | undefined;
  eraseLast: number | undefined;
  preEraseCount = 0;
  wellWritten = 0;
}

/** What is special about a busy period. A command during a 'fragile' one hangs the card. */
export type BusyKind = 'plain' | 'ends-mid-byte' | 'fragile';

/** Data on its way to the host. */
export interface ReadTransfer {
  readonly stream: boolean;
  /** When the next token is due. */
  readonly readyAt: number;
  /** The output holds data, not only a response or filler. */
  readonly sending: boolean;
  /** Queues the next token and its data. */
  send(): void;
  /** What `send` queued has gone out. */
  sent(): void;
  /** Answers CMD12. */
  stop(): void;
}

/** Blocks on their way from the host. */
export interface WriteTransfer {
  readonly stream: boolean;
  /** The bytes of data and CRC still to come; 0 while the card waits for a token. */
  readonly missing: number;
  isToken(byte: number): boolean;
  takeToken(token: number): void;
  /** Takes up to `missing` bytes. The card's `time` is that of their end. */
  take(bytes: Uint8Array): void;
  stop(): void;
}

/** A card's controller, from power on to power off. */
export class CardState {
  readonly hardware: Hardware;
  readonly output = new Output();
  session = new Session();
  /** A card starts in SD mode, where nothing comes on MISO, until CMD0. */
  spiMode = false;
  /** Silent until the power goes. */
  hung = false;
  /** The supply has failed: this state is finished with. */
  lost = false;
  poweredAt: number;
  wakeClocks = 0;
  /** Those that came while the card was still deaf. They do not wake it, but the host did send them. */
  missedWakeClocks = 0;
  busyUntil = 0;
  busyKind: BusyKind = 'plain';
  /** The present busy period does not show on MISO. */
  busyHidden = false;
  /** A write has ended, and CS has not risen since. */
  justWritten = false;
  /** A byte of 0xFF has passed each way since the last reply. */
  idleByteSeen = true;
  reading: ReadTransfer | undefined;
  writing: WriteTransfer | undefined;
  /** Stores the block that is being programmed, when busy ends. One that is `spoilt` is half erased. */
  program: ((spoilt?: boolean) => void) | undefined;
  wire: SimWire = { hz: 0, time: 0, report() {} };
  /** The time of the byte in hand. */
  time = 0;

  constructor(hardware: Hardware) {
    this.hardware = hardware;
    this.poweredAt = hardware.socket.now();
  }

  /** The fastest clock that the card takes once it has started. */
  get topHz(): number {
    return this.session.highSpeed ? 50_000_000 : 25_000_000;
  }

  /** Queues R1, with the idle bit if it applies, and the rest of a longer response. */
  respond(errors: number, ...rest: number[]): void {
    const { session, hardware } = this;
    const repeated = session.illegal && hardware.quirks.use('repeatsIllegal') ? R1.illegalCommand : 0;
    session.illegal = (errors & R1.illegalCommand) !== 0;
    this.respondExactly(errors | repeated | (session.ready ? 0 : R1.idle), ...rest);
  }

  respondExactly(...bytes: number[]): void {
    const { quirks } = this.hardware;
    this.output.push(0xff, quirks.use('responseDelay') ?? 1);
    this.output.append(bytes);
    const shift = quirks.use('shiftedResponse');
    if (shift) this.output.delay(bytes.length, shift, 0xff);
    this.idleByteSeen = false;
  }

  /** Holds MISO low for `ms`, from the end of what is queued. */
  goBusy(ms: number, kind: BusyKind = 'plain'): void {
    this.busyUntil = this.time + (this.output.length * 8000) / this.wire.hz + ms - ROUNDING_MS;
    this.busyKind = kind;
    this.busyHidden = false;
    this.idleByteSeen = false;
  }

  /** Completes the programming of a block, if it is over by `time`. */
  finishProgramming(time: number): void {
    const { program } = this;
    if (!program || time < this.busyUntil) return;
    this.program = undefined;
    program();
  }
}
