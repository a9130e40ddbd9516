import { type SdError, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { crc7Byte } from './crc7.ts';
import type { Link } from './link.ts';
import {
  APP_CMD,
  APP_COMMANDS,
  FILLER,
  GO_IDLE_STATE,
  PAYLOAD_BYTES,
  R1,
  RESPONSE_WINDOW,
  type Response,
  SEND_STATUS,
  STATUS,
  STOP_TRANSMISSION,
} from './protocol.ts';

/** How one attempt at something went. A fault that no retry can help is thrown instead. */
export interface Outcome {
  blocksDone: number;
  fault?: SdError;
  /** The card may be in the middle of a transfer, and must be brought out of it. */
  needsRecovery?: boolean;
  /** The card called the command illegal. */
  illegal?: boolean;
}

const SUCCESS: Outcome = { blocksDone: 0 };
const NO_RESPONSE: Response = { r1: R1.none, payload: 0 };
const FRAME_LENGTH = 6;
/** What some cards send, many times over, between CMD12 and its response. */
const STOP_JUNK = 0x7f;

/** Sends a command to the selected card, after `lead` bytes of filler: some cards drop one that has none. */
export function* sendCommand(link: Link, index: number, argument = 0, lead = 1): Operation<Response> {
  const end = lead + FRAME_LENGTH;
  const tx = link.prepare(end + RESPONSE_WINDOW);
  tx.set([0x40 | index, argument >>> 24, argument >>> 16, argument >>> 8, argument], lead);
  tx[end - 1] = crc7Byte(tx, lead, end - 1);
  yield link.send();

  // A stuff byte follows CMD12.
  const stopping = index === STOP_TRANSMISSION;
  link.position = stopping ? end + 1 : end;
  // A listening card is silent during the frame. Without this, MISO stuck low would pass for success.
  if (!stopping && index !== GO_IDLE_STATE && link.rx[end - 1] !== FILLER) return NO_RESPONSE;
  let first = FILLER;
  for (let seen = 0; first === FILLER || (stopping && first === STOP_JUNK); seen++) {
    if (seen === 2 * RESPONSE_WINDOW) return NO_RESPONSE;
    first = yield* link.nextByte();
  }

  // A response starts with a zero bit, which need not be the first of its byte.
  const shift = Math.clz32(~(first << 24));
  const payloadBytes = PAYLOAD_BYTES[index] ?? 0;
  let bits = first & (0xff >> shift);
  for (let i = shift ? -1 : 0; i < payloadBytes; i++) bits = bits * 256 + (yield* link.nextByte());
  if (shift) bits = Math.floor(bits / (256 >> shift));
  link.shift = shift;
  return { r1: Math.floor(bits / 256 ** payloadBytes), payload: bits % 256 ** payloadBytes };
}

/** Sends a command that a started card should answer with no error, and APP_CMD first if it needs that. */
export function* tryCommand(link: Link, index: number, argument = 0): Operation<Outcome> {
  if (APP_COMMANDS.includes(index)) {
    const prefix = yield* tryCommand(link, APP_CMD);
    if (prefix.fault) return prefix;
    yield* link.expectReady();
  }
  const { r1 } = yield* sendCommand(link, index, argument);
  return r1 === 0 ? SUCCESS : badResponse(index, r1);
}

function badResponse(index: number, r1: number): Outcome {
  const answer = r1 === R1.none ? 'no answer' : `answer 0x${r1.toString(16)}`;
  const fault = sdError('EIO', `${answer} to CMD${index}`, 'check the wiring and the supply');
  return { blocksDone: 0, fault, needsRecovery: true, illegal: r1 === R1.illegalCommand };
}

/** Asks the card whether it has an error to report. */
export function* checkStatus(link: Link): Operation<Outcome> {
  const { r1, payload: status } = yield* sendCommand(link, SEND_STATUS);
  // A card that had nothing to stop may repeat its complaint about CMD12 here, ahead of a true status.
  if ((r1 & ~R1.illegalCommand) !== 0 || status === FILLER) return badResponse(SEND_STATUS, r1);
  return status === 0 ? SUCCESS : { blocksDone: 0, fault: statusError(status) };
}

function statusError(status: number): SdError {
  if (status & STATUS.cardIsLocked) {
    return sdError('EACCES', 'card is locked', 'remove its password in the device that set it');
  }
  if (status & (STATUS.wpViolation | STATUS.wpEraseSkip)) {
    return sdError('EROFS', 'card is write-protected', 'worn cards protect themselves: copy the data off');
  }
  const what = `card reports error 0x${status.toString(16)}`;
  return sdError('EIO', what, 'it may be worn out or short of power');
}
