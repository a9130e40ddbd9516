import { BLOCK_SIZE } from '../block/device.ts';
import { type SdError, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { checkStatus, type Outcome, sendCommand } from './command.ts';
import type { Link } from './link.ts';
import { BUSY_WINDOW, IDENTIFICATION_HZ, STOP_TRANSMISSION, TOKEN } from './protocol.ts';

const TRIES = 3;

/** Brings a selected card out of any transfer that it may be in, waiting for it until `deadline` at most. */
export function* abortTransfer(link: Link, deadline: number): Operation {
  // Completes a block in either direction. One that is being written then fails its CRC.
  yield link.receive(BLOCK_SIZE + BUSY_WINDOW);
  // A block that ended just now is yet to show busy.
  yield link.receive(BUSY_WINDOW);
  if (link.seenBusy) yield* link.waitReady(deadline - link.clock.now());
  link.prepare(BUSY_WINDOW)[0] = TOKEN.stopTran;
  yield link.send();
  if (link.seenBusy) yield* link.waitReady(deadline - link.clock.now());
  yield* sendCommand(link, STOP_TRANSMISSION);
  yield* link.waitReady(deadline - link.clock.now());
}

/** Makes the card listen again, at a clock that any wiring carries. Returns the error that it reports, if any. */
export function* recover(link: Link): Operation<SdError | undefined> {
  const hz = link.hz;
  link.hz = Math.min(hz, IDENTIFICATION_HZ);
  try {
    for (let tries = 0; tries < TRIES; tries++) {
      const status = yield* link.transaction(abortAndCheck(link));
      if (!status.needsRecovery) return status.fault;
    }
  } finally {
    link.hz = hz;
  }
  throw sdError('ENOMEDIUM', 'card stopped answering', 'check that it is in its socket and has power');
}

function* abortAndCheck(link: Link): Operation<Outcome> {
  yield* abortTransfer(link, link.clock.now() + (link.idlesLow ? 0 : link.settings.timeouts.write));
  return yield* checkStatus(link);
}
