import { BLOCK_SIZE } from '../block/device.ts';
import { type SdError, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { checkStatus, type Outcome, sendCommand } from './command.ts';
import type { Link } from './link.ts';
import { BUSY_WINDOW, IDENTIFICATION_HZ, STOP_TRANSMISSION, TOKEN } from './protocol.ts';

const TRIES = 3;
/** How long a line that has shown no sign of a card is waited for, when no write can be under way. */
const DEAD_LINE_MS = 10;

/** How long to wait for a card whose MISO is low. */
export interface BusyLimit {
  since: number;
  /** For a line that is low whether the card is selected or not, which may well be an empty socket. */
  deadLineMs: number;
}

/**
 * Completes a block that the selected card is sending or receiving, and waits out its programming. A block
 * that is being written then fails its CRC. Returns false if the line was low throughout.
 *
 * With `startToken`, also gives a block to a card that is waiting for one and hears nothing else. That is
 * a late resort, since a card whose CRC is off stores it.
 */
export function* finishBlock(link: Link, limit: BusyLimit, startToken = false): Operation<boolean> {
  const tx = link.prepare(BLOCK_SIZE + BUSY_WINDOW);
  if (startToken) tx[1] = TOKEN.startBlock;
  yield link.send();
  // The first byte after a select may be stale.
  const sawHigh = link.rx.some((byte, at) => at > 0 && byte !== 0);
  // A block that ended just now is yet to show busy.
  yield link.receive(BUSY_WINDOW);
  if (!link.seenBusy) return true;
  const ms = link.idlesLow && !sawHigh ? limit.deadLineMs : link.settings.timeouts.write;
  return (yield* link.waitReady(limit.since + ms - link.clock.now())) || sawHigh;
}

/** Brings the selected card out of any transfer. Returns false, having sent no command, if it stays busy. */
export function* abortTransfer(link: Link, limit: BusyLimit, startToken: boolean): Operation<boolean> {
  if (!(yield* finishBlock(link, limit, startToken))) return false;
  const deadline = limit.since + link.settings.timeouts.write;
  link.prepare(BUSY_WINDOW)[0] = TOKEN.stopTran;
  yield link.send();
  if (link.seenBusy) yield* link.waitReady(deadline - link.clock.now());
  yield* sendCommand(link, STOP_TRANSMISSION);
  yield* link.waitReady(deadline - link.clock.now());
  return true;
}

/** Makes the card listen again, at a clock that any wiring carries. Returns the error that it reports, if any. */
export function* recover(link: Link): Operation<SdError | undefined> {
  const hz = link.hz;
  link.hz = Math.min(hz, IDENTIFICATION_HZ);
  try {
    for (let tries = 0; tries < TRIES; tries++) {
      const limit = { since: link.clock.now(), deadLineMs: DEAD_LINE_MS };
      const status = yield* link.transaction(abortAndCheck(link, limit, tries > 0));
      if (!status) break;
      if (!status.needsRecovery) return status.fault;
    }
  } finally {
    link.hz = hz;
  }
  throw sdError('ENOMEDIUM', 'card stopped answering', 'check that it is in its socket and has power');
}

/**
 * Gives a card that was left in the middle of a write as long as any write to finish, even if it shows no
 * busy. Returns false if it is plainly still busy then.
 */
export function* awaitProgramming(link: Link): Operation<boolean> {
  const { clock, settings } = link;
  const limit = { since: clock.now(), deadLineMs: settings.timeouts.write };
  for (let polls = 0; clock.now() - limit.since < settings.timeouts.write; polls++) {
    const status = yield* link.transaction(abortAndCheck(link, limit, polls > 0));
    if (!status) return link.idlesLow;
    if (!status.needsRecovery) break;
    yield link.backOff(clock.now() - limit.since, polls);
  }
  return true;
}

/** Returns nothing if the card stays busy. */
function* abortAndCheck(link: Link, limit: BusyLimit, startToken: boolean): Operation<Outcome | undefined> {
  return (yield* abortTransfer(link, limit, startToken)) ? yield* checkStatus(link) : undefined;
}
