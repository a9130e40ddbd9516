// What follows a failed attempt: the card is made to listen again, and one policy says whether to try again.
import {
  FILLER,
  NO_ANSWER,
  R1_ILLEGAL_COMMAND,
  SEND_STATUS,
  SLOW_HZ,
  START_TOKEN,
  STATUS_LOCKED,
  STATUS_PROTECTED,
  STOP_TOKEN,
  STOP_TRANSMISSION,
} from '../constants.ts';
import { fail } from '../errors.ts';
import { getTime } from '../platform.ts';
import { card } from '../state.ts';
import { command, fillerBlock, NO_DATA, release, select } from './link.ts';

/** The fewest attempts at one block before giving up. */
const ATTEMPTS = 5;
/** A failure weighs as much as this many successes. The clock steps down at the third in a short time. */
const STRIKE = 64;
const CLOCK_STEP = 0.7;
/** From this attempt on, counted from 0, `abortTransfer` does all that it can. */
export const LAST_RESORT = 2;

/**
 * Ends any transfer that the card is in, at a clock that any wiring carries. Returns the card's status, which
 * is from 0 to 255 if it has been started and is listening.
 */
export function abortTransfer(deadline: number, attempt: number, lastAttempt: number): number {
  const fault = card.fault;
  const hz = card.hz;
  let status = NO_ANSWER;
  if (hz > SLOW_HZ) card.hz = SLOW_HZ;
  card.chipSelect.write(true);
  while (status >> 8 && attempt <= lastAttempt) {
    select(0);
    // A card that waits for a write's token ignores commands. The last resort is a block that fails its CRC.
    if (attempt++ >= LAST_RESORT && card.crc)
      card.spi.write(fillerBlock, fillerBlock.subarray(0, 8), START_TOKEN);
    // Completes a block in either direction. One that ends just now shows busy a little later.
    card.spi.write(fillerBlock, fillerBlock.subarray(0, 8));
    select(deadline - getTime());
    card.spi.write(STOP_TOKEN, FILLER);
    select(deadline - getTime());
    command(STOP_TRANSMISSION, 0, 0);
    select(deadline - getTime());
    status = command(SEND_STATUS, 0, 1);
    // A card that had nothing to stop may repeat its complaint about CMD12 in this answer.
    if (status >> 8 === R1_ILLEGAL_COMMAND) status = command(SEND_STATUS, 0, 1);
    release();
  }
  card.hz = hz;
  card.fault = fault;
  return status;
}

/**
 * Clears the fault if another attempt has hope, and throws it otherwise. `status` is from `abortTransfer`, and
 * `writeStatus` from the end of a write.
 */
export function allowRetry(status: number, writeStatus: number): void {
  const fault = card.fault as string;
  card.fault = undefined;
  if (status >> 8) {
    card.lost = true;
    fail('ENOMEDIUM', 'card stopped answering');
  }
  if (!(writeStatus >> 8)) status |= writeStatus;
  if (!card.failures++) card.hzBeforeFailures = card.hz;
  // Noise can fake a refusal, so even that is tried twice. A deadline stands.
  const refused = status & (STATUS_LOCKED | STATUS_PROTECTED);
  if (fault === NO_DATA || (refused ? card.failures > 1 : card.failures >= ATTEMPTS && card.hz <= SLOW_HZ)) {
    // The clock was not to blame.
    card.hz = card.hzBeforeFailures as number;
    card.failures = card.strikes = 0;
    if (status & STATUS_LOCKED) fail('EACCES', 'card is locked');
    if (refused) fail('EROFS', 'card is write-protected');
    fail(fault === NO_DATA ? 'ETIMEDOUT' : 'EIO', fault);
  }
  card.strikes += STRIKE;
  if (card.strikes > 2 * STRIKE && card.hz > SLOW_HZ) {
    card.strikes = STRIKE;
    card.hz = Math.max(Math.round(card.hz * CLOCK_STEP), SLOW_HZ);
  }
}
