// The wire to the card: chip select, commands, tokens and the busy signal.
import {
  BLOCK_SIZE,
  BUSY_SECONDS,
  FILLER,
  GO_IDLE_STATE,
  NO_ANSWER,
  READ_SECONDS,
  START_TOKEN,
  STOP_TRANSMISSION,
} from '../constants.ts';
import { fail } from '../errors.ts';
import { E, getTime } from '../platform.ts';
import { card } from '../state.ts';

/** One byte of filler, without which some cards drop a command, and the command's six. */
const FRAME_END = 7;
/** Clocked with a command: 14 bytes of filler from the slowest cards, and the longest response. */
const RESPONSE_WINDOW = 19;
const LONGEST_RESPONSE = 5;
/** What some cards send, many times over, between CMD12 and its response. */
const STOP_JUNK = 0x7f;
const DATA_ACCEPTED = 0x05;
export const NO_DATA = 'card sent no data';

export const fillerBlock = new Uint8Array(BLOCK_SIZE).fill(FILLER);
const fillerWord = fillerBlock.subarray(0, 4);
const frame = new Uint8Array(FRAME_END + RESPONSE_WINDOW).fill(FILLER);

/** The last transfer. What is left of it from `replyAt` on is used before any more is fetched. */
export let reply: Uint8Array;
export let replyAt = 0;

/** A change of mode moves the clock line, so the card must not be selected. */
export function setUpBus(): void {
  card.busHz = card.hz;
  card.spi.setup(Object.assign({ baud: card.hz }, card.pins));
}

/** Selects the card, and waits while it is busy. Returns false if it still is after `seconds`. */
export function select(seconds: number): boolean {
  if (card.busHz !== card.hz) setUpBus();
  card.chipSelect.write(false);
  // The first byte may be stale. Only a low line is busy: a card in a multi-block read never looks idle.
  let line = card.spi.send(fillerWord);
  if (line[2] && line[3]) return true;
  const deadline = getTime() + seconds;
  while (!(line[2] && line[3]) && getTime() < deadline) line = card.spi.send(fillerWord);
  return !!(line[2] && line[3]);
}

/** Deselects the card, and clocks it once more to make it let go of MISO. Returns the level of that line. */
export function deselect(): number {
  card.chipSelect.write(true);
  return card.spi.send(FILLER);
}

/** Ends a transaction, and leaves the bus to other devices. */
export function release(): void {
  card.chipSelect.write(true);
  card.spi.write(FILLER);
  if (card.restore) {
    card.busHz = 0;
    card.spi.setup(Object.assign({}, card.pins, card.restore));
  }
}

export function failAsBusy(): never {
  card.busyUntil = 0;
  // A busy card lets go of MISO when it is deselected.
  if (deselect()) fail('ETIMEDOUT', 'card busy for over ' + BUSY_SECONDS + ' s');
  card.lost = true;
  fail('ENOMEDIUM', 'MISO is stuck low');
}

/** The hard case of a response: one that comes late in its window, or some bits late, or not at all. */
function findResponse(index: number, extra: number): number {
  reply = E.toUint8Array(reply, card.spi.send(fillerBlock.subarray(0, RESPONSE_WINDOW + LONGEST_RESPONSE)));
  while (reply[replyAt] === FILLER || (index === STOP_TRANSMISSION && reply[replyAt] === STOP_JUNK)) {
    if (++replyAt === FRAME_END + 2 * RESPONSE_WINDOW) return NO_ANSWER;
  }
  // A response starts with a zero bit, which need not be the first of its byte.
  let late = 0;
  while (reply[replyAt] & (0x80 >> late)) late++;
  let response = reply[replyAt++] & (FILLER >> late);
  for (let left = extra + (late ? 1 : 0); left; left--) response = response * 256 + reply[replyAt++];
  return late ? Math.floor(response / (256 >> late)) : response;
}

/**
 * Sends a command to the selected card. Returns R1 and the `extra` bytes after it as one big-endian number,
 * or NO_ANSWER. Anything but 0 is noted as the attempt's fault.
 */
export function command(index: number, argument: number, extra: number): number {
  frame[1] = 0x40 | index;
  frame[2] = argument >> 24;
  frame[3] = argument >> 16;
  frame[4] = argument >> 8;
  frame[5] = argument;
  // CRC7 with no loop. The polynomial's fourth power, x^28 + x^12 + 1, folds the 40 bits into 28. Multiplying
  // those by the polynomial's inverse gives the quotient, from which the remainder follows.
  let bits = (frame[1] << 4) | (frame[2] >> 4);
  bits ^= (bits << 12) ^ (argument & 0xfffffff);
  bits ^= (bits >> 4) ^ (bits >> 7);
  bits ^= (bits >> 8) ^ (bits >> 14);
  bits ^= bits >> 16;
  frame[6] = (bits << 4) ^ (bits << 1) ^ 1;
  reply = card.spi.send(frame);

  let response = NO_ANSWER;
  replyAt = FRAME_END;
  // After CMD12 comes a stuff byte, which can hold anything. During any other command a listening card is
  // silent: without that test, MISO stuck low would pass for success.
  if (index === STOP_TRANSMISSION) replyAt++;
  if (reply[FRAME_END - 1] === FILLER || index === STOP_TRANSMISSION || index === GO_IDLE_STATE) {
    while (reply[replyAt] === FILLER && replyAt < FRAME_END + RESPONSE_WINDOW - LONGEST_RESPONSE) replyAt++;
    if (reply[replyAt] < STOP_JUNK) {
      response = reply[replyAt++];
      while (extra--) response = response * 256 + reply[replyAt++];
    } else response = findResponse(index, extra);
  }
  if (response)
    card.fault = (response < 0 ? 'no answer' : 'answer 0x' + response.toString(16)) + ' to CMD' + index;
  return response;
}

/** Waits for the token that starts a block. Returns how much of the block has come with it, in `reply`. */
export function awaitToken(): number {
  let token = FILLER;
  let left = reply.length - replyAt;
  if (left > 1) {
    // Some cards send one zero byte straight after the response.
    if (!reply[replyAt]) {
      replyAt++;
      left--;
    }
    if (E.sum(reply.subarray(replyAt)) === left * FILLER) {
      replyAt += left;
      left = 0;
    }
  }
  for (; left && token === FILLER; left--) token = reply[replyAt++];
  // One byte at a time, so that the block then arrives as an array of its own and needs no copy.
  const deadline = getTime() + READ_SECONDS;
  while (token === FILLER) {
    token = card.spi.send(FILLER);
    if (token === FILLER && getTime() > deadline) break;
  }
  if (token !== START_TOKEN)
    card.fault = token === FILLER ? NO_DATA : 'bad read token 0x' + token.toString(16);
  return left;
}

/** Fetches a block's CRC, and one more byte: the start of the next block, or proof that the card is there. */
export function receiveCrc(): number {
  reply = card.spi.send(fillerWord.subarray(1));
  replyAt = 2;
  return (reply[0] << 8) | reply[1];
}

/** Sends one block of a write to a card that is ready for it. */
export function sendBlock(token: number, bytes: Uint8Array, crc: number): void {
  card.spi.write(token, bytes, crc >> 8, crc & 0xff);
  const answer = card.spi.send(fillerWord);
  if (answer[0] === (0xe0 | DATA_ACCEPTED)) return;
  // The response is three bits of no meaning and five of status, and may be late by any number of bits.
  let bits = (answer[0] << 24) | (answer[1] << 16) | (answer[2] << 8) | answer[3];
  for (let late = 0; late <= 24; late++) {
    // Busy after it settles the matter. Otherwise it could be a refusal, seen from too early a bit.
    const certain = !(bits & 0xe00000) || (bits >>> 29) % 7 === 0;
    if (((bits >> 24) & 0x1f) === DATA_ACCEPTED && certain) return;
    if (bits >= 0) break;
    bits = (bits << 1) | 1;
  }
  card.fault = 'card refused a block';
}
