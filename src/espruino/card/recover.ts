// What follows a failed attempt: the card is made to listen again, and one policy says whether to try again.
import {
  BUSY_SECONDS,
  CRC_ON_OFF,
  FILLER,
  NO_ANSWER,
  SEND_STATUS,
  SLOW_HZ,
  START_TOKEN,
  STATUS_LOCKED,
  STATUS_PROTECTED,
  STOP_TOKEN,
  STOP_TRANSMISSION,
} from '../constants.ts';
import { fail } from '../errors.ts';
import { getTime } from '../globals.ts';
import { card } from '../state.ts';
import {
  fillerBlock,
  fillerWindow,
  findResponse,
  NO_DATA,
  release,
  STILL_BUSY,
  select,
  send,
  setUpBus,
} from './link.ts';

/** The fewest attempts at one block before giving up, and how many have the same clock. */
const ATTEMPTS = 5;
const ATTEMPTS_AT_FULL_SPEED = 3;
const CLOCK_STEP = 0.7;
/** A card counts as gone when it gives no status this many times in a row. */
const SILENCES = 3;

/**
 * Ends any transfer that the card is in, at a clock that any wiring carries. Returns the card's status, which
 * is from 0 to 255 if it has been started and is listening. It waits for the card until `deadline` at most.
 * @rare
 */
export function abortTransfer(deadline?: number): number {
  const fault = card.fault;
  const hz = card.hz;
  const end = deadline || getTime() + BUSY_SECONDS;
  // A busy card lets go of MISO when it is deselected, and must be left alone.
  if (fault === STILL_BUSY) return release() ? 0 : NO_ANSWER;
  card.hz = Math.min(hz, SLOW_HZ);
  card.setChipSelect(1);
  setUpBus();
  select(-1);
  // Completes a block in either direction.
  card.transmit(fillerBlock, fillerWindow);
  select(end);
  // A card that waits for a write's token ignores commands. The last resort is a block that fails its CRC.
  const isLastResort = card.silences >= SILENCES - 1 && card.dataCrc && !card.crcRefused;
  if (isLastResort) card.transmit(START_TOKEN, fillerBlock, fillerWindow);
  if (select(end)) card.transmit(STOP_TOKEN, FILLER);
  select(end);
  send(STOP_TRANSMISSION, 0);
  card.transmit(fillerWindow);
  let status = NO_ANSWER;
  if (select(end)) status = send(SEND_STATUS, 0) ? findResponse(SEND_STATUS, 1) : 0;
  // A card that had nothing to stop may repeat its complaint about CMD12 in the first answer.
  const isReady = select(end);
  if (status >> 8 && isReady) status = send(SEND_STATUS, 0) ? findResponse(SEND_STATUS, 1) : 0;
  // A card that missed a write's token took the block for commands, which may have turned its CRC off.
  select(end);
  if (!status && card.dataCrc) send(CRC_ON_OFF, 1);
  release();
  card.silences = status >> 8 ? card.silences + 1 : 0;
  card.hz = hz;
  card.fault = fault;
  return status;
}

/**
 * Clears the fault if another attempt has hope, and throws it otherwise.
 * @rare
 */
export function allowRetry(status: number): void {
  const fault = card.fault as string;
  const refused = !(status >> 8) && status & (STATUS_LOCKED | STATUS_PROTECTED);
  const late = fault === NO_DATA || fault === STILL_BUSY;
  card.fault = '';
  if (!card.failures++) card.hzBeforeFailures = card.hz;
  if (status >> 8) {
    if (card.silences < SILENCES && fault !== STILL_BUSY) return;
    card.lost = true;
    fail('ENOMEDIUM', 'card stopped answering');
  }
  // Noise can fake a refusal, so even that is tried twice. A deadline stands.
  if (late || (refused ? card.failures > 1 : card.failures >= ATTEMPTS && card.hz <= SLOW_HZ)) {
    // The clock was not to blame.
    card.hz = card.hzBeforeFailures as number;
    card.failures = 0;
    if (status & STATUS_LOCKED) fail('EACCES', 'card is locked');
    if (refused) fail('EROFS', 'card is write-protected');
    fail(late ? 'ETIMEDOUT' : 'EIO', fault);
  }
  if (card.failures >= ATTEMPTS_AT_FULL_SPEED && card.hz > SLOW_HZ) card.hz = (card.hz * CLOCK_STEP) | 0;
}
