// The commands that take a card from any state to one in which it moves data.
import { sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { sendCommand, waitAfterCommand } from './command.ts';
import { explainSilence } from './diagnosis.ts';
import type { Link } from './link.ts';
import {
  APP_CMD,
  CRC_ON_OFF,
  errorsIn,
  GO_IDLE_STATE,
  R1,
  READ_OCR,
  type Response,
  SD_SEND_OP_COND,
  SEND_IF_COND,
} from './protocol.ts';
import { abortTransfer, finishBlock } from './recovery.ts';
import { decodeOcr, type Ocr } from './registers.ts';

/** The card needs 74 clocks, and 10 bytes would do. */
const WAKE_BYTES = 16;
/** The longest write that the specification allows, for a low line that may be a card still programming. */
const DEAD_LINE_MS = 500;
/** A socket counts as empty after this many attempts at least, however slow the port. */
const RESET_ATTEMPTS = 8;
const LONGEST_PAUSE_MS = 50;
/** 2.7 to 3.6 V, and a pattern for the card to echo. */
const INTERFACE_CONDITION = 0x1aa;
const ECHO_MASK = 0xfff;
const NO_ECHO = 0xffff_ffff;
const HOST_CAPACITY_SUPPORT = 0x4000_0000;
const OCR_POWERED_UP = 0x8000_0000;
/** Noise can spoil any one answer, so a command counts as refused after this many. */
export const REFUSALS = 3;

/** Of the specification. 'unknown' is a card that takes a reset and makes no sense of CMD8. */
export type Version = 1 | 2 | 'unknown';

/** One command as a transaction of its own, so that a slow start does not hold the bus. */
export function startCommand(link: Link, index: number, argument = 0, lead = 1): Operation<Response> {
  return link.transaction(sendAndWait(link, index, argument, lead));
}

function* sendAndWait(link: Link, index: number, argument: number, lead = 1): Operation<Response> {
  // Whatever the card says to APP_CMD, its answer to the command itself is the one that counts.
  if (index === SD_SEND_OP_COND) yield* sendAndWait(link, APP_CMD, 0);
  const response = yield* sendCommand(link, index, argument, lead);
  if (index === GO_IDLE_STATE ? response.r1 === R1.idle : response.r1 !== R1.none)
    yield* waitAfterCommand(link);
  return response;
}

/** Resets the card into SPI mode, from any state. Gives up on a socket that is silent for `silenceMs`. */
export function* reset(link: Link, silenceMs: number): Operation<Version> {
  const { clock } = link;
  const limit = { since: clock.now(), deadLineMs: Math.max(DEAD_LINE_MS, silenceMs) };
  let unconfirmed = 0;
  // The count of attempts starts anew when the line first shows anything, however late that is.
  let firstSign: number | undefined;
  const attemptsLeft = (attempt: number): number => (firstSign ?? 0) + RESET_ATTEMPTS - attempt;
  for (let attempt = 0; attemptsLeft(attempt) > 0 || clock.now() - limit.since < silenceMs; attempt++) {
    // A dead program may have left a block unfinished, and CMD0 must not fall into its programming.
    const cleanUp = attempt ? abortTransfer(link, limit, attempt > 1) : finishBlock(link, limit);
    if (!(yield* link.transaction(cleanUp))) firstSign ??= attempt;
    yield clock.sleep(Math.min(attempt, LONGEST_PAUSE_MS));
    yield* link.clockDeselected(WAKE_BYTES);

    // Most cards want filler ahead of CMD0, and a few fail with it.
    const lead = 1 - (attempt % 2);
    const { r1 } = yield* startCommand(link, GO_IDLE_STATE, 0, lead);
    if (r1 !== R1.none) firstSign ??= attempt;
    if (r1 !== R1.idle) continue;
    // Data from an unfinished read can pass for that answer, but hardly for this one too.
    const r7 = yield* startCommand(link, SEND_IF_COND, INTERFACE_CONDITION);
    if (r7.r1 === R1.idle && (r7.payload & ECHO_MASK) === INTERFACE_CONDITION) return 2;
    if (errorsIn(r7) === R1.illegalCommand && r7.payload === NO_ECHO) return 1;
    if (++unconfirmed < REFUSALS || attemptsLeft(attempt) > 2) continue;
    if ((yield* startCommand(link, GO_IDLE_STATE, 0, lead)).r1 === R1.idle) return 'unknown';
  }
  throw yield* link.transaction(explainSilence(link));
}

export function* wake(link: Link): Operation {
  yield link.clock.sleep(1);
  yield* link.clockDeselected(WAKE_BYTES);
}

/** Sends a command until the card has accepted it `times` times. Returns how often it did. */
export function* sendUntilAccepted(
  link: Link,
  index: number,
  argument: number,
  times = 1,
): Operation<number> {
  let accepted = 0;
  for (let refused = 0; accepted < times && refused < REFUSALS; ) {
    if (errorsIn(yield* startCommand(link, index, argument))) refused++;
    else accepted++;
  }
  return accepted;
}

/**
 * Waits for the card to power up, with its CRC check set as the user wants it. Returns its OCR, or nothing
 * for a card that will not give one.
 */
export function* powerUp(link: Link, version: Version): Operation<Ocr | undefined> {
  const { crc } = link.settings;
  const early = yield* sendUntilAccepted(link, CRC_ON_OFF, Number(crc));
  const ocr = yield* awaitPowerUp(link, version === 2 ? HOST_CAPACITY_SUPPORT : 0);
  if (!crc) return ocr;
  // Some cards heed this only now. And nothing checks the CMD59 that turns the check on, so it goes twice.
  const late = yield* sendUntilAccepted(link, CRC_ON_OFF, 1, 2 - early);
  if (!early) link.workarounds.add(late ? 'late-crc' : 'no-write-crc');
  return ocr;
}

function* awaitPowerUp(link: Link, argument: number): Operation<Ocr | undefined> {
  const start = link.clock.now();
  let last: Response = { r1: R1.idle, payload: 0 };
  let ocrRefusals = 0;
  for (let polls = 0; ; polls++) {
    const late = link.clock.now() - start >= link.settings.timeouts.start;
    if (last.r1 !== 0) last = yield* startCommand(link, SD_SEND_OP_COND, argument);
    if (last.r1 === 0) {
      const r3 = yield* startCommand(link, READ_OCR);
      const ocr = ocrIn(r3);
      if (ocr) return ocr;
      if (errorsIn(r3) && ++ocrRefusals === REFUSALS) return undefined;
      // Noise may have hidden the idle bit from the answer to ACMD41.
      if (r3.r1 === R1.idle) yield* startCommand(link, SD_SEND_OP_COND, argument);
    }
    if (late) break;
    yield link.backOff(link.clock.now() - start, polls);
  }
  if (last.r1 === R1.idle) {
    throw sdError('ETIMEDOUT', 'card did not power up', 'check the 3.3 V supply, or raise timeouts.start');
  }
  if (errorsIn(last) === R1.illegalCommand) {
    throw sdError('ENOTSUP', 'this is not an SD memory card', 'MMC and SDIO cards are not supported');
  }
  throw sdError('ENOMEDIUM', 'card failed while powering up', 'check its contacts and the 3.3 V supply');
}

/** The idle bit may linger in an R3. The OCR's other bits mean nothing until it says it is powered up. */
export function ocrIn(r3: Response): Ocr | undefined {
  return !errorsIn(r3) && r3.payload & OCR_POWERED_UP ? decodeOcr(r3.payload) : undefined;
}
