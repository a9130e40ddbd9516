import { BLOCK_SIZE } from '../block/device.ts';
import { sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { sendCommand } from './command.ts';
import { explainSilence } from './diagnosis.ts';
import type { Link } from './link.ts';
import {
  APP_CMD,
  BUSY_WINDOW,
  CRC_ON_OFF,
  errorsIn,
  GO_IDLE_STATE,
  R1,
  READ_OCR,
  type Response,
  SD_SEND_OP_COND,
  SEND_IF_COND,
  SET_BLOCKLEN,
} from './protocol.ts';
import { abortTransfer } from './recovery.ts';
import { decodeOcr, type Ocr } from './registers.ts';
import { MIN_TRANSFER } from './settings.ts';

/** The card needs 74 clocks, and 10 bytes would do. */
const WAKE_BYTES = 16;
/** A low MISO is a card still programming, which a reset would harm, or one that is low until reset. */
const FIRST_WAIT_MS = 500;
/** A socket counts as empty after this long, and this many attempts however slow the port. */
const RESET_MS = 100;
const RESET_ATTEMPTS = 8;
/** 2.7 to 3.6 V, and a pattern for the card to echo. */
const INTERFACE_CONDITION = 0x1aa;
const ECHO_MASK = 0xfff;
const NO_ECHO = 0xffff_ffff;
const HOST_CAPACITY_SUPPORT = 0x4000_0000;
const OCR_POWERED_UP = 0x8000_0000;

/** Some cards are busy after a start-up command, above all CMD55, and would miss the next one every time. */
export function* waitIfBusy(link: Link, bytes = BUSY_WINDOW, ms = FIRST_WAIT_MS): Operation {
  yield link.receive(bytes);
  if (link.seenBusy) yield* link.waitReady(ms);
}

/** One command as a transaction of its own, so that a slow start does not hold the bus. */
function startCommand(link: Link, index: number, argument = 0): Operation<Response> {
  return link.transaction(sendWhenReady(link, index, argument));
}

function* sendWhenReady(link: Link, index: number, argument: number): Operation<Response> {
  yield* waitIfBusy(link);
  return yield* sendCommand(link, index, argument);
}

/**
 * Resets the card into SPI mode, from any state, and returns its version. A card that `wasInUse` may be at a
 * write of ours, and is given as long as any write.
 */
export function* reset(link: Link, wasInUse: boolean): Operation<1 | 2> {
  const { clock } = link;
  yield clock.sleep(1);
  yield* link.clockDeselected(WAKE_BYTES);
  const start = clock.now();
  const patience = link.idlesLow ? FIRST_WAIT_MS : link.settings.timeouts.write;
  let idle = false;
  for (let attempt = 0; attempt < RESET_ATTEMPTS || clock.now() - start < RESET_MS; attempt++) {
    if (attempt > 0) yield* link.transaction(abortTransfer(link, start + patience));
    // Completes any block that a dead program left, so that CMD0 cannot fall into its programming.
    else yield* link.transaction(waitIfBusy(link, MIN_TRANSFER, wasInUse ? patience : FIRST_WAIT_MS));
    yield* link.clockDeselected(WAKE_BYTES);
    yield clock.sleep(attempt);

    // Most cards want filler ahead of CMD0, and a few fail with it.
    idle = (yield* link.transaction(sendCommand(link, GO_IDLE_STATE, 0, 1 - (attempt % 2)))).r1 === R1.idle;
    if (!idle) continue;
    // Data from an unfinished read can pass for that answer, but hardly for this one too.
    const r7 = yield* startCommand(link, SEND_IF_COND, INTERFACE_CONDITION);
    if (r7.r1 === R1.idle && (r7.payload & ECHO_MASK) === INTERFACE_CONDITION) return 2;
    if (errorsIn(r7) === R1.illegalCommand && r7.payload === NO_ECHO) return 1;
  }
  throw yield* link.transaction(explainSilence(link, idle));
}

/** Returns whether the card took the setting. Some refuse it once, and some always. */
export function* setCrc(link: Link): Operation<boolean> {
  for (let tries = 0; tries < 2; tries++) {
    if (!errorsIn(yield* startCommand(link, CRC_ON_OFF, Number(link.settings.crc)))) return true;
  }
  return false;
}

/** Waits for the card to power up, and sets its block length. */
export function* powerUp(link: Link, version: 1 | 2): Operation<Ocr> {
  const start = link.clock.now();
  let last: Response = { r1: R1.idle, payload: 0 };
  for (let polls = 0; ; polls++) {
    const late = link.clock.now() - start >= link.settings.timeouts.start;
    if (last.r1 !== 0) {
      yield* startCommand(link, APP_CMD);
      last = yield* startCommand(link, SD_SEND_OP_COND, version === 2 ? HOST_CAPACITY_SUPPORT : 0);
    }
    // The idle bit may linger here. The other bits of the OCR mean nothing until it says it is powered up.
    const r3 = last.r1 === 0 ? yield* startCommand(link, READ_OCR) : undefined;
    if (r3 && !errorsIn(r3) && r3.payload & OCR_POWERED_UP) {
      const ocr = decodeOcr(r3.payload);
      // 512 is the default of every card, so a refusal does no harm.
      if (version === 1 || !ocr.highCapacity) yield* startCommand(link, SET_BLOCKLEN, BLOCK_SIZE);
      return ocr;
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
