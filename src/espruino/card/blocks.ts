// Reads and writes. These sit at the bottom of the deepest calls, so they call only what calls nothing else.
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
  WRITE_BLOCK,
  WRITE_MULTIPLE_BLOCK,
} from '../constants.ts';
import { fail } from '../errors.ts';
import { E, getTime } from '../platform.ts';
import { card } from '../state.ts';
import {
  awaitToken,
  command,
  deselect,
  failAsBusy,
  fillerBlock,
  receiveCrc,
  release,
  reply,
  replyAt,
  select,
  sendBlock,
} from './link.ts';
import { abortTransfer, allowRetry, LAST_RESORT } from './recover.ts';

/** Out of range, and bad address: a card that read ahead may set them in its answer to CMD12. */
const HARMLESS_AT_STOP = 0x60;
/** What a card sends for a CRC that it has not computed. */
const NO_CRC = 0xffff;
/** A step of a job waits this long with the card selected, which is enough for most writes. */
const BRIEF_SECONDS = 0.003;
/** After this many failed multi-block writes in a row, the card gets single blocks only. */
const STREAM_ATTEMPTS = 3;
const LOST = 'card has been out';

/** Returns the block's bytes in an array of their own. With `into`, it fills that with blocks instead. */
export function readBlocks(block: number, into?: Uint8Array): Uint8Array {
  let left = into ? into.length / BLOCK_SIZE : 1;
  let streaming = false;
  let bytes!: Uint8Array;
  let early = 0;
  let crc = 0;
  if (card.lost) fail('ENOMEDIUM', LOST);
  try {
    while (left) {
      if (!streaming) {
        // Some cards fail when a stream reaches their last block, and a stream runs a block ahead.
        streaming = left > 1 && block + left < card.blockCount - 1;
        if (!select(BUSY_SECONDS)) failAsBusy();
        command(streaming ? READ_MULTIPLE_BLOCK : READ_SINGLE_BLOCK, block * card.addressUnit, 0);
      }
      if (!card.fault) early = awaitToken();
      if (!card.fault) {
        bytes = early ? fillerBlock.subarray(early) : fillerBlock;
        bytes = card.spi.send(bytes);
        if (early) bytes = E.toUint8Array(reply.subarray(replyAt), bytes);
        crc = receiveCrc();
        const expected = card.crc ? card.crc(bytes) : crc;
        if (crc !== expected && !(crc === NO_CRC && card.crcRefused)) card.fault = 'CRC error in a read';
        // What a stuck line gives. Zeros even have the right CRC, so only an answer proves the block real.
        else if (!streaming && (crc === NO_CRC || !reply[replyAt])) command(SEND_STATUS, 0, 1);
      }
      if (!card.fault) {
        if (into) into.set(bytes, into.length - left * BLOCK_SIZE);
        block++;
        left--;
        card.failures = 0;
        if (card.strikes) card.strikes--;
        if (streaming && left) continue;
        if (streaming) {
          const response = command(STOP_TRANSMISSION, 0, 0);
          if (!(response & ~HARMLESS_AT_STOP)) card.fault = undefined;
          if (!select(BUSY_SECONDS)) failAsBusy();
        }
        release();
      }
      if (card.fault) {
        const deadline = getTime() + BUSY_SECONDS;
        const status = abortTransfer(deadline, 0, LAST_RESORT);
        allowRetry(status, 0);
      }
      streaming = false;
    }
  } catch (error) {
    card.fault = undefined;
    release();
    throw error;
  }
  return bytes;
}

/**
 * Makes one attempt to write `count` blocks. `bytes` holds them all, or is one block to repeat. Returns how many
 * were stored, and the caller goes on with the rest.
 *
 * `briefly`, which is for one block, leaves a slow card to program alone. The next call must then be for the
 * same block, and looks at the card again.
 */
export function writeBlocks(block: number, bytes: Uint8Array, count: number, briefly?: boolean): number {
  const resumed = card.busyUntil;
  let status = 0;
  if (card.lost) fail('ENOMEDIUM', LOST);
  // An attempt that made no progress is not repeated as it was.
  if (card.failures || card.streamFailures >= STREAM_ATTEMPTS) count = 1;
  try {
    if (!resumed) {
      if (!select(BUSY_SECONDS)) failAsBusy();
      command(count > 1 ? WRITE_MULTIPLE_BLOCK : WRITE_BLOCK, block * card.addressUnit, 0);
      let part = bytes;
      let crc = NO_CRC;
      let sent = 0;
      while (sent < count && !card.fault) {
        if (bytes.length > BLOCK_SIZE) part = bytes.subarray(sent * BLOCK_SIZE, (sent + 1) * BLOCK_SIZE);
        if (card.crc && (!sent || bytes.length > BLOCK_SIZE)) crc = card.crc(part);
        sendBlock(count > 1 ? STREAM_TOKEN : START_TOKEN, part, crc);
        if (count > 1 && !select(BUSY_SECONDS)) failAsBusy();
        sent++;
      }
      // Busy may start a byte after the token.
      if (count > 1 && sent) card.spi.write(STOP_TOKEN, FILLER);
    }
    let waiting = !select(briefly ? BRIEF_SECONDS : BUSY_SECONDS);
    if (!waiting && !card.fault) {
      // Accepted only means received: the status says whether the blocks were programmed. Some cards give it
      // only after a deselect.
      deselect();
      select(BUSY_SECONDS);
      status = command(SEND_STATUS, 0, 1);
      // Some cards do not show busy again once they have been deselected, and are just silent.
      waiting = status === NO_ANSWER && getTime() < (resumed as number);
      if (waiting) card.fault = undefined;
    } else if (waiting && (!briefly || getTime() > (resumed || Infinity))) failAsBusy();
    card.busyUntil = waiting ? resumed || getTime() + BUSY_SECONDS : 0;
    release();
    if (waiting) return 0;
    if (count > 1) card.streamFailures = card.fault ? card.streamFailures + 1 : 0;
    if (card.fault) {
      const deadline = getTime() + BUSY_SECONDS;
      const statusNow = abortTransfer(deadline, 0, LAST_RESORT);
      allowRetry(statusNow, status);
      return 0;
    }
  } catch (error) {
    card.fault = undefined;
    release();
    throw error;
  }
  card.failures = 0;
  if (card.strikes) card.strikes--;
  return count;
}
