import { amount, flag, integer, listOf, oneOf, type Rule, shape } from '../options.ts';

/** Ways in which real cards differ from the specification, or fail. All are off by default. */
export interface Quirks {
  /** The first CMD0s get no answer, junk, 0x00, or 0x01 after which CMD8 is ignored. */
  missesReset?: { times: number; answer: 'nothing' | 'junk' | 'ready' | 'idle' };
  /** MISO reads 0x00 until the first CMD0. */
  lowUntilReset?: boolean;
  /** A read goes on through CMD0 and a deselect. Only its end, or CMD12 in a stream, stops it. */
  finishesRead?: boolean;
  /** Between the blocks of a multi-block write, every command is ignored. */
  finishesWrite?: boolean;
  /** After CMD24, every command is ignored until a block has come. */
  waitsForToken?: boolean;
  /** A deselect drops neither a command that is half received nor a response that is half sent. */
  finishesCommand?: boolean;
  /** CMD0 is obeyed while the card is busy, and spoils the block that it is programming. */
  resetAbortsWrite?: boolean;
  /** Deaf and silent for this long after it gets power. */
  silentAfterPowerMs?: number;
  /** MISO reads low whenever nothing drives it: the socket has no pull-up, and the host pulls down. */
  noPullUp?: boolean;
  /** Ignores commands above 400 kHz until it has started, and above its top speed after that. */
  needsLegalClock?: boolean;
  /** Gives no answer to CMD8. Of use with the kind 'sdsc-v1'. */
  silentToCmd8?: boolean;
  /** Answers ACMD51 with "illegal command". */
  refusesScr?: boolean;
  /** These commands, named like 'CMD18' and 'ACMD22', are answered with "illegal command". */
  illegalCommands?: string[];
  /** These commands get no answer. */
  ignoredCommands?: string[];
  /** Silent until it has seen 74 clocks with CS and MOSI high. */
  needsWakeClocks?: boolean;
  /** Refuses a command with a wrong CRC even while CRC is off, with this bit of R1. */
  checksCommandCrc?: 'crc-error' | 'illegal';
  /** Answers CMD59 with "illegal command". */
  refusesCrc?: 'always' | 'once';
  /** Until it has started, calls CMD59 illegal, or accepts it to no effect. */
  lateCrc?: 'illegal' | 'ignore';
  /** Sends a wrong CRC16 with anything shorter than a block, or with all data. */
  wrongDataCrc?: 'registers' | 'all';
  /** While CRC is off, data comes with a CRC of 0xFFFF. */
  omitsDataCrc?: boolean;
  /** Stays idle for ever if ACMD41 has any bit set besides HCS. */
  strictStartArgument?: boolean;
  /** Stays idle for this long after the first ACMD41. */
  slowStartMs?: number;
  /** Answers CMD58 with the idle bit set, even when ready. */
  idleBitWithOcr?: boolean;
  /** The first OCR after start-up lacks its ready and capacity bits. */
  lateOcr?: boolean;
  /** Filler bytes before each response, instead of one. */
  responseDelay?: number;
  /** Responses come this many bits late. */
  shiftedResponse?: number;
  /** Data blocks come this many bits late. */
  shiftedData?: number;
  /** Write responses come this many bits late, and busy ends inside a byte. */
  shiftedWriteResponse?: number;
  /** The data token comes straight after R1, or after the block before. */
  noTokenGap?: boolean;
  /** A 0x00 comes between R1 and the token of the CSD or CID. */
  zeroBeforeRegister?: boolean;
  /** With no 0xFF since the last reply, a write token is ignored, and a command ignored or called illegal. */
  needsIdleByte?: 'ignore' | 'illegal';
  /** "Illegal command" shows in the next response too. */
  repeatsIllegal?: boolean;
  /** Busy for this long after its answer to CMD13. */
  busyAfterStatusMs?: number;
  /** Busy for this long after CMD12 has ended a read. */
  busyAfterStopMs?: number;
  /** A deselect while the card is busy ends a multi-block write, or stops busy from showing again. */
  dislikesDeselectWhileBusy?: 'ends-write' | 'hides-busy';
  /** After a write, commands get no answer, or 0x33FF, until the card has been deselected. */
  needsDeselectAfterWrite?: 'silent' | 'junk';
  /** A deselect ends a read. */
  dropsReadOnDeselect?: boolean;
  /** Filler other than 0xFF damages the data being read. */
  needsMosiHigh?: boolean;
  /** After another device's traffic ends with MOSI low, a command is lost unless 0xFF comes first. */
  upsetByOtherTraffic?: boolean;
  /** Spoils the first bit after a deselect, and shows busy one clock late after a select. */
  holdsMiso?: boolean;
  /** The bytes that follow CMD12, instead of one 0xFF. */
  junkAfterStop?: number[];
  /** What happens when a multi-block read takes in the card's last block. */
  lastBlockTrouble?: 'out-of-range' | 'bad-crc' | 'hang';
  /** Busy starts a byte after the stop token, and a command during it hangs the card. */
  lateBusy?: boolean;
  /** Calls CMD25 illegal, or answers each of its blocks with a write error. */
  refusesMultipleWrite?: 'illegal' | 'write-error';
  /** Answers ACMD22 with "illegal command". */
  noWrittenCount?: boolean;
  /** Every nth block written takes `ms`. */
  writeStall?: { every: number; ms: number };
  /** Every nth block read takes `ms`. */
  readStall?: { every: number; ms: number };
  /** Above a clock, a bit flips in every nth data block (default: each), in both directions. */
  bitErrors?: { aboveHz: number; every?: number };
  /** The three undefined bits of a write response, instead of all ones. */
  writeResponseBits?: number;
  /** These blocks give an error token in place of their data. */
  unreadableBlocks?: number[];
  /** These blocks are refused with "write error". */
  unwritableBlocks?: number[];
  /** These blocks are accepted but not stored, and only CMD13 tells. */
  unprogrammableBlocks?: number[];
  /** Stores this many blocks, then loses power once, as it starts on the next. It then needs a new start-up. */
  brownOutAfterBlocks?: number;
  /** The OCR reads as all zeros. */
  zeroOcr?: boolean;
  /** A byte-addressed card refuses reads and writes until CMD16 has set 512 bytes. */
  needsBlockLength?: boolean;
  /**
   * Block numbers wrap at `wrapBlocks`. Beyond `realBlocks`, writes are dropped and reads give zeros, except
   * for the last `cacheBlocks` written there.
   */
  counterfeit?: { realBlocks: number; wrapBlocks?: number; cacheBlocks?: number };
  /** Accepts every write and stores none. */
  wornOut?: boolean;
}

export type QuirkName = keyof Quirks;

const bits = integer(1, 7);
const blocks = listOf(integer(0));
const commands = listOf({
  wanted: "a name such as 'CMD18' or 'ACMD22'",
  accepts: (value) => typeof value === 'string' && /^A?CMD\d\d?$/.test(value),
});
const stall = shape({ every: integer(1), ms: amount });

export const QUIRK_RULES: Record<QuirkName, Rule> = {
  missesReset: shape({ times: integer(1), answer: oneOf('nothing', 'junk', 'ready', 'idle') }),
  lowUntilReset: flag,
  finishesRead: flag,
  finishesWrite: flag,
  waitsForToken: flag,
  finishesCommand: flag,
  resetAbortsWrite: flag,
  silentAfterPowerMs: amount,
  noPullUp: flag,
  needsLegalClock: flag,
  silentToCmd8: flag,
  refusesScr: flag,
  illegalCommands: commands,
  ignoredCommands: commands,
  needsWakeClocks: flag,
  checksCommandCrc: oneOf('crc-error', 'illegal'),
  refusesCrc: oneOf('always', 'once'),
  lateCrc: oneOf('illegal', 'ignore'),
  wrongDataCrc: oneOf('registers', 'all'),
  omitsDataCrc: flag,
  strictStartArgument: flag,
  slowStartMs: amount,
  idleBitWithOcr: flag,
  lateOcr: flag,
  responseDelay: integer(0, 255),
  shiftedResponse: bits,
  shiftedData: bits,
  shiftedWriteResponse: bits,
  noTokenGap: flag,
  zeroBeforeRegister: flag,
  needsIdleByte: oneOf('ignore', 'illegal'),
  repeatsIllegal: flag,
  busyAfterStatusMs: amount,
  busyAfterStopMs: amount,
  dislikesDeselectWhileBusy: oneOf('ends-write', 'hides-busy'),
  needsDeselectAfterWrite: oneOf('silent', 'junk'),
  dropsReadOnDeselect: flag,
  needsMosiHigh: flag,
  upsetByOtherTraffic: flag,
  holdsMiso: flag,
  junkAfterStop: listOf(integer(0, 255)),
  lastBlockTrouble: oneOf('out-of-range', 'bad-crc', 'hang'),
  lateBusy: flag,
  refusesMultipleWrite: oneOf('illegal', 'write-error'),
  noWrittenCount: flag,
  writeStall: stall,
  readStall: stall,
  bitErrors: shape({ aboveHz: amount }, { every: integer(1) }),
  writeResponseBits: integer(0, 7),
  unreadableBlocks: blocks,
  unwritableBlocks: blocks,
  unprogrammableBlocks: blocks,
  brownOutAfterBlocks: integer(0),
  zeroOcr: flag,
  needsBlockLength: flag,
  counterfeit: shape({ realBlocks: integer(0) }, { wrapBlocks: integer(1), cacheBlocks: integer(0) }),
  wornOut: flag,
};

export const QUIRK_NAMES = Object.keys(QUIRK_RULES) as QuirkName[];
