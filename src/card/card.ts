import { BLOCK_SIZE } from '../block/device.ts';
import { hasCode, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { checkStatus, type Outcome } from './command.ts';
import type { StartStep } from './diagnosis.ts';
import { Link } from './link.ts';
import {
  DEFAULT_SPEED_HZ,
  HIGH_SPEED_HZ,
  IDENTIFICATION_HZ,
  SEND_CID,
  SEND_CSD,
  SEND_SCR,
  SWITCH_FUNC,
} from './protocol.ts';
import { readBlocks, readRegister } from './read.ts';
import { recover } from './recovery.ts';
import { type Csd, decodeCid, decodeCsd, decodeScr, type Registers } from './registers.ts';
import { RetryPolicy } from './retry.ts';
import type { CardSettings } from './settings.ts';
import { powerUp, reset, setCrc, waitIfBusy } from './start.ts';
import { eraseBlocks, writeBlocks } from './write.ts';

const ERASE_CLASS = 1 << 5;
const SWITCH_CLASS = 1 << 10;
/** Switches function group 1 to high speed, and leaves the other groups alone. */
const TO_HIGH_SPEED = 0x80fffff1;
/** The most blocks that 32 bits of byte address can reach. */
const BYTE_ADDRESSED = 0x800000;
/** Blocks for each erase command, so that one deadline suits any range: 256 MiB. */
const ERASE_STRIDE = 1 << 19;

/** One card: starts it, and turns each request into as many attempts as it takes. */
export class Card {
  readonly link: Link;
  readonly policy: RetryPolicy;
  csd!: Csd;
  /** True for a card that will not check what it is sent. */
  crcRefused = false;
  /** True while the card's state is unknown. Only `start` ends that: it could be another card by now. */
  lost = true;
  /** How far `start` has come. */
  step: StartStep = 'reset';
  /** When an attempt last ended with the card still there. */
  answeredAt = 0;

  constructor(settings: CardSettings, onSleep: () => void) {
    this.link = new Link(settings, onSleep);
    this.policy = new RetryPolicy(this.link);
  }

  /** Keeps to the identification clock to the end, so that the registers are right however poor the wiring. */
  *start(): Operation<Registers> {
    const link = this.link;
    const { maxHz, crc } = link.settings;
    link.hz = Math.min(maxHz, IDENTIFICATION_HZ);
    link.checksReads = crc;
    this.step = 'reset';
    const version = yield* reset(link, this.csd !== undefined);
    this.step = 'power-up';
    this.crcRefused = !(yield* setCrc(link));
    const ocr = yield* powerUp(link, version);
    this.step = 'registers';
    this.lost = false;
    const csd = yield* this.#readCsd();
    if (!csd.blockCount) throw sdError('ENOTSUP', 'unknown kind of card', 'cards over 2 TB have no SPI mode');
    // The OCR has no CRC, and one wrong bit of it would send every block to another's place.
    const highCapacity = version === 2 && ocr.highCapacity;
    if (highCapacity !== (csd.version === 2) || (!highCapacity && csd.blockCount > BYTE_ADDRESSED))
      throw sdError('EIO', "card's registers disagree on addressing", 'check the wiring and try again');
    this.csd = csd;
    const cid = decodeCid(yield* this.#readRegister(SEND_CID, 16));
    const scr = decodeScr(yield* this.#readRegister(SEND_SCR, 8));
    const canSwitch = (csd.commandClasses & SWITCH_CLASS) !== 0 && scr.specVersion !== '1.0';
    const highSpeed = maxHz > DEFAULT_SPEED_HZ && canSwitch && (yield* this.#switchToHighSpeed());
    link.hz = Math.min(maxHz, highSpeed ? HIGH_SPEED_HZ : DEFAULT_SPEED_HZ);
    return { cid, csd, ocr, scr };
  }

  *#readCsd(): Operation<Csd> {
    const link = this.link;
    yield* link.transaction(waitIfBusy(link));
    const status = yield* link.transaction(checkStatus(link));
    if (hasCode(status.fault, 'EACCES')) throw status.fault;
    const bytes = new Uint8Array(16);
    for (let failures = 0; ; failures++) {
      const { fault } = yield* this.#attempt(readRegister(link, SEND_CSD, bytes));
      if (!fault) return decodeCsd(bytes);
      if (failures === 5) throw fault;
      // A card that refused to check CRCs may not send them either.
      if (failures === 2 && this.crcRefused) link.checksReads = false;
    }
  }

  *#readRegister(index: number, length: number, argument = 0): Operation<Uint8Array> {
    const bytes = new Uint8Array(length);
    yield* this.#request(() => readRegister(this.link, index, bytes, argument));
    return bytes;
  }

  *#switchToHighSpeed(): Operation<boolean> {
    this.step = 'speed';
    try {
      const status = yield* this.#readRegister(SWITCH_FUNC, 64, TO_HIGH_SPEED);
      return (status[16] & 0x0f) === 1;
    } catch (error) {
      // A card that refuses the command, and is otherwise well, works at the default speed.
      if (this.lost || !hasCode(error, 'EIO')) throw error;
      return false;
    }
  }

  read(block: number, into: Uint8Array): Operation {
    return this.#transfer(readBlocks, block, into);
  }

  write(block: number, data: Uint8Array): Operation {
    return this.#transfer(writeBlocks, block, data);
  }

  /** One status command, if all is well. */
  ping(): Operation {
    return this.#request(() => checkStatus(this.link));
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
      yield* this.#request(() => eraseBlocks(this.link, this.#address(first), this.#address(last)));
    }
  }

  #address(block: number): number {
    return this.csd.version === 1 ? block * BLOCK_SIZE : block;
  }

  /** Moves the blocks in as few commands as faults and other users of the bus allow. */
  *#transfer(move: typeof readBlocks, block: number, bytes: Uint8Array): Operation {
    const count = bytes.length / BLOCK_SIZE;
    this.policy.beginRequest();
    for (let done = 0; done < count; ) {
      // Some cards fail when a multi-block read reaches their last block, and it runs a block ahead.
      const length = Math.max(Math.min(count - done, this.csd.blockCount - 2 - block - done), 1);
      const run = length === count ? bytes : bytes.subarray(done * BLOCK_SIZE, (done + length) * BLOCK_SIZE);
      const outcome = yield* this.#attempt(move(this.link, this.#address(block + done), run));
      this.policy.review(outcome);
      done += outcome.blocksDone;
    }
  }

  /** Repeats `attempt` until it has no fault. */
  *#request(attempt: () => Operation<Outcome>): Operation {
    this.policy.beginRequest();
    for (;;) {
      const outcome = yield* this.#attempt(attempt());
      this.policy.review(outcome);
      if (!outcome.fault) return;
    }
  }

  /** Runs `attempt` as one transaction, and leaves the card listening or else lost. */
  *#attempt(attempt: Operation<Outcome>): Operation<Outcome> {
    if (this.lost) throw sdError('ENOMEDIUM', 'card has been out', 'open it again');
    const link = this.link;
    const selects = link.selects;
    try {
      const outcome = yield* link.transaction(attempt);
      const reported = outcome.needsRecovery ? yield* recover(link) : undefined;
      this.answeredAt = link.clock.now();
      // A locked card refuses every transfer, and only its status says why.
      return hasCode(reported, 'EACCES') ? { ...outcome, fault: reported } : outcome;
    } catch (error) {
      // A bus that was never free leaves the card as it was.
      if (link.selects !== selects) this.lost = true;
      throw error;
    }
  }
}
