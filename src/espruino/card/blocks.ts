// Reads and writes. These lie at the bottom of the deepest calls, so they nest as little as they can.
import {
  BLOCK_SIZE,
  BUSY_SECONDS,
  FILLER,
  NO_ANSWER,
  READ_MULTIPLE_BLOCK,
  READ_SINGLE_BLOCK,
  SEND_STATUS,
  START_TOKEN,
  STOP_TOKEN,
  STOP_TRANSMISSION,
  STREAM_TOKEN,
  WORDS_PER_BLOCK,
  WRITE_BLOCK,
  WRITE_MULTIPLE_BLOCK,
} from '../constants.ts';
import { fail } from '../errors.ts';
import { E, getTime } from '../globals.ts';
import { card } from '../state.ts';
import {
  awaitToken,
  DATA_ACCEPTED,
  dropReadAhead,
  fillerBlock,
  findResponse,
  judgeDataResponse,
  release,
  STILL_BUSY,
  select,
  send,
} from './link.ts';
import { abortTransfer, allowRetry } from './recover.ts';

/** Out of range, and bad address: a card that read ahead may set them in its answer to CMD12. */
const HARMLESS_AT_STOP = 0x60;
/** What stands for a CRC that was not computed. */
const NO_CRC = 0xffff;
/** A step of a job waits this long with the card selected, which is enough for most writes. */
const BRIEF_SECONDS = 0.003;
/** After this many failed multi-block writes in a row, the card gets single blocks only. */
const STREAM_ATTEMPTS = 2;
const LOST = 'card has been out';

/**
 * The bus is left free whatever is thrown, even by the bus itself or by the user's CRC function.
 * @rare
 */
export function abandon(error: unknown): never {
  card.fault = '';
  card.busyUntil = 0;
  release();
  throw error;
}

/**
 * Takes a block's CRC, and notes a fault if it is not the `expected` one. Returns true if it has also sent CMD13,
 * and the response to that is still to be found.
 * @noinline
 */
function checkBlock(expected: number | undefined, streaming: boolean): unknown {
  const crc = (card.exchange(FILLER) << 8) | card.exchange(FILLER);
  if (crc !== (expected ?? crc) && !(crc === NO_CRC && card.crcRefused)) card.fault = 'CRC error in a read';
  // What a stuck line gives. Zeros even have the right CRC, so only an answer proves the block real.
  if (!streaming && (card.exchange(FILLER) < FILLER || crc === NO_CRC)) {
    if (select()) return send(SEND_STATUS, 0);
  }
}

/**
 * Reads `count` blocks, and returns the last in an array of its own. They are copied to `into`, or shown to
 * `isLast`, which can end the read early.
 */
export function readBlocks(
  block: number,
  count: number,
  into?: Uint32Array,
  isLast?: (bytes: Uint8Array) => unknown,
): Uint8Array {
  let done = 0;
  let bytes!: Uint8Array;
  if (card.lost) fail('ENOMEDIUM', LOST);
  try {
    do {
      // A failed attempt is not repeated as it was. Some cards fail when a stream reaches their last block, and
      // a stream runs a block ahead.
      const streaming = count - done > 1 && !card.failures && block + count < card.blockCount - 1;
      const index = streaming ? READ_MULTIPLE_BLOCK : READ_SINGLE_BLOCK;
      if (select() && send(index, (block + done) * card.addressUnit)) findResponse(index, 0);
      while (!card.fault) {
        const early = awaitToken();
        if (card.fault) break;
        if (early) {
          bytes = card.exchange({ data: FILLER, count: BLOCK_SIZE - early.length });
          bytes = E.toUint8Array(early, bytes);
          dropReadAhead();
        } else bytes = card.exchange(fillerBlock);
        if (streaming && !card.dataCrc) card.transmit(FILLER, FILLER);
        else {
          const expected = card.dataCrc ? card.dataCrc(bytes) : undefined;
          if (checkBlock(expected, streaming)) findResponse(SEND_STATUS, 1);
          if (card.fault) break;
        }
        // Words copy in half the time of bytes.
        if (into) into.set(new Uint32Array(bytes.buffer), done * WORDS_PER_BLOCK);
        else if (isLast && isLast(bytes)) count = 0;
        card.failures = 0;
        if (++done >= count || !streaming) break;
      }
      if (streaming && card.fault !== STILL_BUSY && send(STOP_TRANSMISSION, 0)) {
        const fault = card.fault;
        const response = findResponse(STOP_TRANSMISSION, 0);
        if (fault || !(response & ~HARMLESS_AT_STOP)) card.fault = fault;
        select();
      }
      if (card.fault) {
        const status = abortTransfer();
        allowRetry(status);
      } else release();
    } while (done < count);
  } catch (error) {
    abandon(error);
  }
  return bytes;
}

/**
 * Makes one attempt to write `count` blocks. `bytes` holds them all, or with a `stride` of 0 is one block to
 * repeat. Returns how many were stored, and the caller goes on with the rest. After 0, it must try again before it
 * reads anything: a read that works clears the count of failures, and the attempts would never end.
 *
 * `briefly`, which is for one block, leaves a slow card to program alone. The next call must then be for the
 * same block, and looks at the card again.
 */
export function writeBlocks(
  block: number,
  count: number,
  bytes: Uint8Array,
  stride: number,
  briefly?: boolean,
): number {
  let status = 0;
  if (card.lost) fail('ENOMEDIUM', LOST);
  // An attempt that made no progress is not repeated as it was.
  if (card.failures || card.streamFailures >= STREAM_ATTEMPTS) count = 1;
  const streaming = count > 1;
  try {
    if (!card.busyUntil && select()) {
      const index = streaming ? WRITE_MULTIPLE_BLOCK : WRITE_BLOCK;
      if (send(index, block * card.addressUnit)) findResponse(index, 0);
      const token = streaming ? STREAM_TOKEN : START_TOKEN;
      const dataCrc = card.dataCrc;
      const exchange = card.exchange;
      let part = bytes;
      let crc = NO_CRC;
      let at = 0;
      const end = count * BLOCK_SIZE;
      while (at < end && !card.fault) {
        at += BLOCK_SIZE;
        if (stride) part = bytes.subarray(at - BLOCK_SIZE, at);
        if (dataCrc) crc = dataCrc(part);
        card.transmit(token, part, crc >> 8, crc);
        const response = exchange(FILLER);
        if (response !== (0xe0 | DATA_ACCEPTED)) judgeDataResponse(response);
        if (streaming && (exchange(FILLER) & exchange(FILLER)) < FILLER) select();
      }
      // Busy may start a byte after the token.
      if (streaming && !card.fault) card.transmit(STOP_TOKEN, FILLER);
    }
    if (!card.fault) {
      // Accepted only means received: the status says whether the blocks were programmed.
      status = NO_ANSWER;
      if (select(briefly && getTime() + BRIEF_SECONDS))
        status = send(SEND_STATUS, 0) && findResponse(SEND_STATUS, 1);
      if (status >> 8) {
        // A card that is left alone may be busy, or just silent once it has been deselected.
        if (briefly && !card.busyUntil) card.busyUntil = getTime() + BUSY_SECONDS;
        const isLeftAlone = getTime() < (card.busyUntil as number);
        // Some cards give their status only after a deselect.
        if (isLeftAlone || card.fault !== STILL_BUSY) {
          card.fault = '';
          release();
          if (isLeftAlone) return 0;
          if (select()) status = send(SEND_STATUS, 0) && findResponse(SEND_STATUS, 1);
        }
      }
    }
    card.busyUntil = 0;
    if (streaming) card.streamFailures = card.fault ? card.streamFailures + 1 : 0;
    if (card.fault) {
      const statusNow = abortTransfer();
      allowRetry(status >> 8 ? statusNow : status | statusNow);
      return 0;
    }
    release();
  } catch (error) {
    abandon(error);
  }
  card.failures = 0;
  return count;
}
