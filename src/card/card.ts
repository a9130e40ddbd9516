import { BLOCK_SIZE } from '../block/device.ts';
import { hasCode, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { checkStatus, type Outcome } from './command.ts';
import type { StartStep } from './diagnosis.ts';
import { Link } from './link.ts';
import { readBlocks } from './read.ts';
import { recover } from './recovery.ts';
import type { Csd } from './registers.ts';
import { RetryPolicy, type RunLimit } from './retry.ts';
import type { CardSettings } from './settings.ts';
import { WORKAROUNDS, type Workaround } from './workarounds.ts';
import { eraseBlocks, writeBlocks } from './write.ts';

const ERASE_CLASS = 1 << 5;
/** A card that is still busy after this many of a write's deadlines has hung, and may be reset. */
const DEADLINES_UNTIL_HUNG = 10;
/** Blocks for each erase command, so that one deadline suits any range: 256 MiB. */
const ERASE_STRIDE = 1 << 19;

/** One card, once `start` has run: turns each request into as many attempts as it takes. */
export class Card {
  readonly link: Link;
  policy: RetryPolicy;
  csd!: Csd;
  /** Attempts that failed and were made again. */
  retries = 0;
  /** True while the card's state is unknown. Only `start` ends that: it could be another card by now. */
  lost = true;
  /** How far `start` has come. */
  step: StartStep = 'reset';
  /** When an attempt last ended with the card still there. */
  answeredAt = 0;
  /** Until when a write that was left unfinished may keep the card programming. */
  mayProgramUntil = Number.NEGATIVE_INFINITY;

  constructor(settings: CardSettings, onSleep: () => void) {
    this.link = new Link(settings, onSleep);
    this.policy = new RetryPolicy(this.link);
  }

  get workarounds(): Workaround[] {
    const { reads, writes, hasSlowedDown } = this.policy;
    const inUse = new Set(this.link.workarounds);
    if (reads.blocks === 1) inUse.add('single-block-reads');
    if (writes.blocks === 1) inUse.add('single-block-writes');
    if (hasSlowedDown) inUse.add('slower-clock');
    return (Object.keys(WORKAROUNDS) as Workaround[]).filter((name) => inUse.has(name));
  }

  /** After a reset, it could be another card. */
  forgetWorkarounds(): void {
    this.link.workarounds.clear();
    this.link.checksReads = this.link.settings.crc;
    this.policy = new RetryPolicy(this.link);
  }

  read(block: number, into: Uint8Array): Operation {
    return this.#transfer(readBlocks, this.policy.reads, block, into);
  }

  write(block: number, data: Uint8Array): Operation {
    return this.#transfer(writeBlocks, this.policy.writes, block, data);
  }

  /** One status command, if all is well. */
  *ping(): Operation {
    yield* this.request(() => checkStatus(this.link));
  }

  *erase(block: number, count: number): Operation {
    const { commandClasses, eraseBlocks: group, blockCount } = this.csd;
    const end = block + count;
    if (!(commandClasses & ERASE_CLASS))
      throw sdError('ENOTSUP', 'this card cannot erase', 'write zeros instead');
    if (block % group !== 0 || (end % group !== 0 && end !== blockCount))
      throw sdError('EINVAL', `this card erases whole groups of ${group} blocks`, 'align block and count');
    const stride = ERASE_STRIDE - (ERASE_STRIDE % group);
    for (let first = block; first < end; first += stride) {
      const last = Math.min(first + stride, end) - 1;
      const attempt = () => eraseBlocks(this.link, first, last);
      yield* this.request(attempt, this.link.settings.timeouts.erase);
    }
  }

  /** Moves the blocks in as few commands as faults and other users of the bus allow. */
  *#transfer(move: typeof readBlocks, limit: RunLimit, block: number, bytes: Uint8Array): Operation {
    const count = bytes.length / BLOCK_SIZE;
    const programMs = move === writeBlocks ? this.link.settings.timeouts.write : 0;
    this.policy.beginRequest(limit);
    for (let done = 0; done < count; ) {
      // Some cards fail when a multi-block read reaches their last block, and it runs a block ahead.
      const length = Math.max(
        Math.min(count - done, limit.blocks, this.csd.blockCount - 2 - block - done),
        1,
      );
      const run = length === count ? bytes : bytes.subarray(done * BLOCK_SIZE, (done + length) * BLOCK_SIZE);
      const attempt = move(this.link, block + done, run);
      done += (yield* this.#attempt(attempt, programMs, length)).blocksDone;
    }
  }

  /** Repeats `attempt` until it has no fault. It may keep the card programming for `programMs`. */
  *request(attempt: () => Operation<Outcome>, programMs = 0): Operation<Outcome> {
    this.policy.beginRequest();
    for (;;) {
      const outcome = yield* this.#attempt(attempt(), programMs, 1);
      if (!outcome.fault) return outcome;
    }
  }

  /** Runs `attempt` as one transaction, and leaves the card listening or else lost. Throws if it is the last. */
  *#attempt(attempt: Operation<Outcome>, programMs: number, length: number): Operation<Outcome> {
    if (this.lost) throw sdError('ENOMEDIUM', 'card has been out', 'open it again');
    const link = this.link;
    const selects = link.selects;
    let outcome: Outcome | undefined;
    try {
      outcome = yield* link.transaction(attempt);
      const reported = outcome.needsRecovery ? yield* recover(link) : undefined;
      // A locked card refuses every transfer, and only its status says why.
      if (outcome.fault && hasCode(reported, 'EACCES')) outcome = { ...outcome, fault: reported };
    } catch (error) {
      // A bus that was never free leaves the card as it was.
      if (link.selects === selects) throw error;
      this.lost = true;
      if (programMs && !outcome) this.mayProgramUntil = link.clock.now() + DEADLINES_UNTIL_HUNG * programMs;
      throw error;
    }
    this.answeredAt = link.clock.now();
    this.policy.review(outcome, length);
    if (outcome.fault) this.retries++;
    return outcome;
  }
}
