import { BLOCK_SIZE } from '../block/device.ts';
import { type SdError, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { crc7Byte } from './crc7.ts';
import type { Link } from './link.ts';
import {
  APP_CMD,
  APP_COMMANDS,
  BUSY_WINDOW,
  FILLER,
  GO_IDLE_STATE,
  PAYLOAD_BYTES,
  R1,
  RESPONSE_WINDOW,
  type Response,
  SEND_STATUS,
  SET_BLOCKLEN,
  STATUS,
  STOP_TRANSMISSION,
} from './protocol.ts';

/** How one attempt at something went. A fault that no retry can help is thrown instead. */
export interface Outcome {
  blocksDone: number;
  fault?: SdError;
  /** The card may be in the middle of a transfer, and must be brought out of it. */
  needsRecovery?: boolean;
  /** The card called the command illegal, or did not answer it. */
  unsupported?: boolean;
  /** The CRC that came with a block, if it does not match it. */
  wrongCrc?: number;
}

const SUCCESS: Outcome = { blocksDone: 0 };
const NO_RESPONSE: Response = { r1: R1.none, payload: 0 };
const FRAME_LENGTH = 6;
/** For a card that is busy after a command which gives it nothing to program. */
export const COMMAND_BUSY_MS = 500;
/** What some cards send, many times over, between CMD12 and its response. */
const STOP_JUNK = 0x7f;

/** Sends a command to the selected card, after `lead` bytes of filler: some cards drop one that has none. */
export function* sendCommand(link: Link, index: number, argument = 0, lead = 1): Operation<Response> {
  // These two are for a card in any state. The others need one that is listening.
  const interrupts = index === STOP_TRANSMISSION || index === GO_IDLE_STATE;
  if (!interrupts && link.workarounds.has('wait-for-ready')) {
    yield link.receive(BUSY_WINDOW);
    yield* link.waitReady(COMMAND_BUSY_MS);
  }
  const end = lead + FRAME_LENGTH;
  const tx = link.prepare(end + RESPONSE_WINDOW);
  tx.set([0x40 | index, argument >>> 24, argument >>> 16, argument >>> 8, argument], lead);
  tx[end - 1] = crc7Byte(tx, lead, end - 1);
  yield link.send();

  // A stuff byte follows CMD12.
  const stopping = index === STOP_TRANSMISSION;
  link.position = stopping ? end + 1 : end;
  // A listening card is silent during the frame. Without this, MISO stuck low would pass for success.
  if (!interrupts && link.rx[lead] === 0) link.workarounds.add('wait-for-ready');
  if (!interrupts && link.rx[end - 1] !== FILLER) return NO_RESPONSE;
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

/** Some cards are busy after a command that has no data, above all CMD55, and would miss the next one. */
export function* waitAfterCommand(link: Link): Operation<boolean> {
  if (link.seenBusy && link.position < link.rx.length) link.workarounds.add('wait-for-ready');
  return yield* link.waitReady(COMMAND_BUSY_MS);
}

/** Sends a command that a started card should answer with no error, and APP_CMD first if it needs that. */
export function* tryCommand(link: Link, index: number, argument = 0): Operation<Outcome> {
  if (APP_COMMANDS.includes(index)) {
    const prefix = yield* tryCommand(link, APP_CMD);
    if (prefix.fault) return prefix;
    yield* waitAfterCommand(link);
  }
  const { r1 } = yield* sendCommand(link, index, argument);
  return r1 === 0 ? SUCCESS : badResponse(index, r1);
}

function badResponse(index: number, r1: number): Outcome {
  const answer = r1 === R1.none ? 'no answer' : `answer 0x${r1.toString(16)}`;
  const fault = sdError('EIO', `${answer} to CMD${index}`, 'check the wiring and the supply');
  const unsupported = r1 === R1.illegalCommand || r1 === R1.none;
  return { blocksDone: 0, fault, needsRecovery: true, unsupported };
}

/** Asks the card whether it has an error to report. One with no CMD13 can only show that it is there. */
export function* checkStatus(link: Link): Operation<Outcome> {
  const [index, argument] = link.workarounds.has('no-status') ? [SET_BLOCKLEN, BLOCK_SIZE] : [SEND_STATUS, 0];
  const { r1, payload: status } = yield* sendCommand(link, index, argument);
  // A card that had nothing to stop may repeat its complaint about CMD12 here, ahead of a true status.
  if ((r1 & ~R1.illegalCommand) !== 0 || status === FILLER) return badResponse(index, r1);
  // A line that has just stuck low reads as a status of zeros too.
  if (!link.seenReady && !(yield* waitAfterCommand(link))) return badResponse(index, R1.none);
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
