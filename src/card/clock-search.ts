import { BLOCK_SIZE } from '../block/device.ts';
import { hasCode, type SdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { Card } from './card.ts';
import { IDENTIFICATION_HZ } from './protocol.ts';

export interface ClockTrial {
  hz: number;
  /** Transfers that went wrong. The trial ends with the first read that has any. */
  faults: number;
}

const LADDER_HZ = [40e6, 32e6, 25e6, 20e6, 16e6, 12e6, 8e6, 4e6, 2e6, 1e6, IDENTIFICATION_HZ];
const RUN_BLOCKS = 16;
/** Where tables and boot sectors usually are. Blocks of zeros would hardly test a wire. */
const RUN_STARTS = [0, 2048, 8192];
const ROUNDS = 4;
/** On a slow port, a trial ends after this long, once it has read one run twice. */
const TRIAL_MS = 2000;

/** Reads at ever slower clocks, from the card's own, and stops after the first one that has no fault. */
export function* searchClock(card: Card): Operation<ClockTrial[]> {
  const top = card.link.hz;
  const starts = RUN_STARTS.filter((block) => block + RUN_BLOCKS <= card.csd.blockCount);
  const trials: ClockTrial[] = [];
  for (const hz of [top, ...LADDER_HZ.filter((step) => step < top)]) {
    const deadline = card.link.clock.now() + TRIAL_MS;
    let faults = 0;
    for (let i = 0; i < starts.length && faults === 0; ) {
      const outcome = yield* countFaults(card, hz, starts[i++], deadline);
      if (typeof outcome === 'number') faults = outcome;
      else if (starts.length === 1) throw outcome;
      else starts.splice(--i, 1);
      if (i > 0 && card.link.clock.now() > deadline) break;
    }
    trials.push({ hz, faults });
    if (faults === 0) break;
  }
  return trials;
}

/** Returns the error instead if the run cannot be read at any clock, which is no fault of this one. */
function* countFaults(card: Card, hz: number, block: number, deadline: number): Operation<number | SdError> {
  const first = new Uint8Array(RUN_BLOCKS * BLOCK_SIZE);
  const again = new Uint8Array(first.length);
  for (let round = 0; round < ROUNDS; round++) {
    card.link.hz = hz;
    const { retries } = card;
    const readsRuns = card.policy.reads.blocks > 1;
    try {
      yield* card.read(block, round ? again : first);
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
      return error as SdError;
    }
    // Finding out that a card has no multi-block read takes retries at any clock.
    const lostRuns = readsRuns && card.policy.reads.blocks === 1;
    if (card.retries > retries && !lostRuns) return card.retries - retries;
    // Without a CRC, this is the only sign of noise.
    if (round && again.some((byte, i) => byte !== first[i])) return 1;
    if (round && card.link.clock.now() > deadline) break;
  }
  return 0;
}
