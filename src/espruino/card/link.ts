// The wire to the card: chip select, commands, tokens and the busy signal.
import {
  BLOCK_SIZE,
  BUSY_SECONDS,
  FILLER,
  NO_ANSWER,
  READ_SECONDS,
  START_TOKEN,
  STOP_TRANSMISSION,
} from '../constants.ts';
import { E, getTime } from '../globals.ts';
import { card } from '../state.ts';

/** Clocked after a command: 14 bytes of filler from the slowest cards, and the longest response. */
const RESPONSE_WINDOW = 19;
const LONGEST_DELAY = 14;
/** What some cards send, many times over, between CMD12 and its response. */
const STOP_JUNK = 0x7f;
const FILLER_PIECE = 128;
export const DATA_ACCEPTED = 0x05;
// The faults that a deadline gives.
export const NO_DATA = 'card sent no data';
export const STILL_BUSY = 'card stays busy';

/** One piece, repeated: that takes a third of a whole block's variables, and less stack in `send`. */
export const fillerBlock = {
  data: new Uint8Array(FILLER_PIECE).fill(FILLER),
  count: BLOCK_SIZE / FILLER_PIECE,
};
/** A string, since the reply to one is a string, which is quick to make and to compare. */
export const fillerWindow = '\xff'.repeat(RESPONSE_WINDOW);

/** What came after the last response or token in its window. It is used before any more is fetched. */
export let readAhead = '';

/** Sets the bus up for the card, unless it is already. That can move the clock line, so the card must not be selected. */
export function setUpBus(): void {
  const settings = Object.assign({ baud: card.hz }, card.pins);
  if (card.busHz !== card.hz) card.spi.setup(settings);
  card.busHz = card.hz;
}

/** Selects the card, and waits while it is busy. Returns false if it still is at `deadline`, or after the usual time. */
export function select(deadline?: number | false): boolean {
  if (card.busHz !== card.hz) setUpBus();
  card.setChipSelect(0);
  // The first byte may be stale.
  card.exchange(FILLER);
  while (card.exchange(FILLER) < FILLER) {
    deadline = deadline || getTime() + BUSY_SECONDS;
    if (getTime() > deadline) {
      card.fault = STILL_BUSY;
      return false;
    }
  }
  return true;
}

/** Deselects the card, clocks it once more to make it let go of MISO, and leaves the bus to other devices. */
export function release(): number {
  card.setChipSelect(1);
  const line = card.exchange(FILLER);
  if (card.otherSetup) {
    card.busHz = 0;
    const settings = Object.assign({}, card.pins, card.otherSetup);
    card.spi.setup(settings);
  }
  return line;
}

/**
 * Returns R1 and the `extra` bytes after it as one big-endian number, or NO_ANSWER. Anything but 0 is noted as
 * the attempt's fault.
 */
export function findResponse(index: number, extra: number): number {
  const reply = readAhead;
  readAhead = reply.slice(-RESPONSE_WINDOW);
  const stopping = index === STOP_TRANSMISSION;
  // After CMD12 comes a stuff byte, which can hold anything.
  let at = +stopping;
  let response = FILLER;
  // Each call here is a statement of its own, since this is the deepest that the driver's stack gets.
  while (at < 2 * RESPONSE_WINDOW && (response === FILLER || (stopping && response === STOP_JUNK))) {
    if (at % RESPONSE_WINDOW === LONGEST_DELAY) readAhead += card.exchange(fillerWindow);
    response = readAhead.charCodeAt(at++);
  }
  // A response starts with a zero bit, which need not be the first of its byte.
  let late = 0;
  while (response & (0x80 >> late)) late++;
  response &= FILLER >> late;
  if (late) extra++;
  while (extra--) {
    const byte = readAhead.charCodeAt(at++);
    response = response * 256 + byte;
  }
  if (late) response /= 256 >> late;
  response = late > 7 ? NO_ANSWER : Math.floor(response);
  readAhead = readAhead.slice(at);
  const filler = fillerWindow.slice(at);
  const isPlain = stopping ? reply.endsWith('\xff') : readAhead === filler;
  const hex = response.toString(16);
  if (response) card.fault = (response < 0 ? 'no answer' : 'answer 0x' + hex) + ' to CMD' + index;
  else if (isPlain && at < LONGEST_DELAY) card.plainReplies[index] = reply;
  return response;
}

/**
 * Sends a command to a card that is ready for it. Returns 0 if the reply is one that has meant success before.
 * Otherwise the caller calls `findResponse`, which from here would need more stack.
 */
export function send(index: number, argument: number): number {
  let frame = card.frames[index];
  if (!frame) {
    // CRC7 with no loop. The polynomial's fourth power, x^28 + x^12 + 1, folds the 40 bits into 28. Multiplying
    // those by the polynomial's inverse gives the quotient, from which the remainder follows.
    let bits = 0x400 | (index << 4) | (argument >>> 28);
    bits ^= (bits << 12) ^ (argument & 0xfffffff);
    bits ^= (bits >> 4) ^ (bits >> 7);
    bits ^= (bits >> 8) ^ (bits >> 14);
    bits ^= bits >> 16;
    bits = (bits << 4) ^ (bits << 1) ^ 1;
    frame =
      String.fromCharCode(0x40 | index, argument >> 24, argument >> 16, argument >> 8, argument | 0, bits) +
      fillerWindow;
    if (index >> 1 === STOP_TRANSMISSION >> 1) card.frames[index] = frame;
  }
  readAhead = card.exchange(frame);
  // Data still flows during this command.
  if (index === STOP_TRANSMISSION) readAhead = readAhead.slice(-RESPONSE_WINDOW);
  if (readAhead !== card.plainReplies[index]) return 1;
  readAhead = '';
  return 0;
}

/**
 * The token, if it came in the response's window. What came after it is left in `readAhead`.
 * @noinline
 */
function takeEarlyToken(): number {
  // Some cards send one zero byte straight after the response.
  let at = +(readAhead[0] === '\0');
  while (readAhead[at] === '\xff') at++;
  const token = (readAhead + '\xff').charCodeAt(at);
  readAhead = readAhead.slice(at + 1);
  return token;
}

/** Waits for the token that starts a block. Returns the start of the block, if that came with it. */
export function awaitToken(): string {
  const deadline = getTime() + READ_SECONDS;
  let token = readAhead ? takeEarlyToken() : card.exchange(FILLER);
  // One byte at a time, so that the block then arrives as an array of its own and needs no copy.
  while (token === FILLER && getTime() < deadline) token = card.exchange(FILLER);
  if (token !== START_TOKEN) card.fault = token < FILLER ? 'bad read token' : NO_DATA;
  return readAhead;
}

/** To be called once what `awaitToken` returned has been used. */
export function dropReadAhead(): void {
  readAhead = '';
}

/**
 * Judges the response to a block, given its first byte. It is three bits of no meaning and five of status, and
 * may be late by any number of bits.
 * @noinline
 */
export function judgeDataResponse(bits: number): void {
  for (const byte of E.toUint8Array(card.exchange(fillerWindow.slice(-3)))) bits = (bits << 8) | byte;
  for (let late = 0; late <= 24; late++) {
    // Busy after it settles the matter, and so do the unused bits that cards are known to send. Otherwise it
    // could be a refusal, seen from too early a bit.
    if (((bits >> 24) & 0x1f) === DATA_ACCEPTED && !(bits & 0xe00000 && (bits >>> 29) % 7)) return;
    if (bits < 0) bits = (bits << 1) | 1;
  }
  card.fault = 'card refused a block';
}
