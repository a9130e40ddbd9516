import { BLOCK_SIZE } from '../block/device.ts';
import { hasCode, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { Card } from './card.ts';
import { checkStatus } from './command.ts';
import { symptomError } from './diagnosis.ts';
import type { Link } from './link.ts';
import {
  ocrIn,
  powerUp,
  REFUSALS,
  reset,
  sendUntilAccepted,
  startCommand,
  type Version,
  wake,
} from './power-up.ts';
import {
  DEFAULT_SPEED_HZ,
  HIGH_SPEED_HZ,
  IDENTIFICATION_HZ,
  READ_OCR,
  READ_SINGLE_BLOCK,
  SEND_CID,
  SEND_CSD,
  SEND_SCR,
  SET_BLOCKLEN,
  SWITCH_FUNC,
} from './protocol.ts';
import { readRegister } from './read.ts';
import { awaitProgramming } from './recovery.ts';
import { type Csd, decodeCid, decodeCsd, decodeScr, type Ocr, type Registers } from './registers.ts';

const SWITCH_CLASS = 1 << 10;
/** Switches function group 1 to high speed, and leaves the other groups alone. */
const TO_HIGH_SPEED = 0x80fffff1;
const HIGH_SPEED = 1;
/** The most blocks that 32 bits of byte address can reach. */
const BYTE_ADDRESSED = 0x800000;

/**
 * Starts the card from any state, and does without whatever it will not give but its CSD. Keeps to the
 * identification clock to the end, so that the registers are right however poor the wiring.
 */
export function* start(card: Card, silenceMs: number): Operation<Registers> {
  const { link } = card;
  const { maxHz } = link.settings;
  link.hz = Math.min(maxHz, IDENTIFICATION_HZ);
  card.step = 'reset';
  yield* wake(link);
  yield* letWriteFinish(card);
  const version = yield* reset(link, silenceMs);
  card.forgetWorkarounds();
  card.step = 'power-up';
  const firstOcr = yield* powerUpAs(card, version);

  card.step = 'registers';
  yield* tryStatus(link);
  card.lost = false;
  const { bytes, wrongCrc } = yield* fetch(card, SEND_CSD, 16);
  const csd = decodeCsd(bytes);
  if (!csd.blockCount) throw sdError('ENOTSUP', 'unknown kind of card', 'cards over 2 TB have no SPI mode');
  const ocr = yield* confirmAddressing(link, version, firstOcr, csd);
  card.csd = csd;
  link.byteAddressed = csd.version === 1;
  // 512 is the default of every card, so a refusal does no harm.
  if (link.byteAddressed) yield* sendUntilAccepted(link, SET_BLOCKLEN, BLOCK_SIZE);
  const cid = yield* fetchOptional(card, SEND_CID, 16);
  const scr = yield* fetchOptional(card, SEND_SCR, 8);
  if (!cid) link.workarounds.add('no-cid');
  if (!scr) link.workarounds.add('no-scr');
  if (wrongCrc !== undefined) yield* tryDataCrc(card, wrongCrc);
  if (link.shift) link.workarounds.add('realignment');
  if (link.idlesLow) link.workarounds.add('no-pull-up');
  const registers = { csd, ocr, cid: decodeCid(cid?.bytes), scr: decodeScr(scr?.bytes) };

  const canSwitch = (csd.commandClasses & SWITCH_CLASS) !== 0 && registers.scr.specVersion !== '1.0';
  const highSpeed = maxHz > DEFAULT_SPEED_HZ && canSwitch && (yield* switchToHighSpeed(card));
  link.hz = Math.min(maxHz, highSpeed ? HIGH_SPEED_HZ : DEFAULT_SPEED_HZ);
  return registers;
}

/** A reset ends programming at once, and may destroy what the card holds. */
function* letWriteFinish(card: Card): Operation {
  const { link } = card;
  if (link.clock.now() < card.mayProgramUntil && !(yield* awaitProgramming(link)))
    throw sdError('ETIMEDOUT', 'card is still busy with an earlier write', 'wait, or raise timeouts.write');
  card.mayProgramUntil = Number.NEGATIVE_INFINITY;
}

function* powerUpAs(card: Card, version: Version): Operation<Ocr | undefined> {
  if (version !== 'unknown') return yield* powerUp(card.link, version);
  card.link.workarounds.add('no-cmd8');
  try {
    return yield* powerUp(card.link, version);
  } catch (error) {
    if (!hasCode(error, 'ETIMEDOUT') && !hasCode(error, 'ENOMEDIUM')) throw error;
    // It was no version 1 card, so the trouble lies with CMD8.
    card.step = 'reset';
    throw symptomError('no-echo');
  }
}

/** Refuses a locked card, and finds out one that gives no status in answer to CMD13. */
function* tryStatus(link: Link): Operation {
  for (let tries = 1; ; tries++) {
    const { fault, needsRecovery } = yield* link.transaction(checkStatus(link));
    if (fault && tries < REFUSALS) continue;
    if (hasCode(fault, 'EACCES')) throw fault;
    if (!needsRecovery || link.workarounds.has('no-status')) return;
    // The stand-in goes once now, since "illegal command" may linger into the next answer.
    link.workarounds.add('no-status');
  }
}

/** The OCR has no CRC, and one wrong bit of it would send every block to another's place. */
function* confirmAddressing(link: Link, version: Version, first: Ocr | undefined, csd: Csd): Operation<Ocr> {
  const highCapacity = csd.version === 2;
  const agrees = (ocr?: Ocr): boolean =>
    ocr !== undefined && (version === 2 && ocr.highCapacity) === highCapacity;
  let ocr: Ocr | undefined = first ?? Object.freeze({ highCapacity, minVolts: 0, maxVolts: 0, raw: '' });
  if (!first) link.workarounds.add('no-ocr');
  else if (!agrees(first)) ocr = ocrIn(yield* startCommand(link, READ_OCR));
  if (ocr && agrees(ocr) && (highCapacity || csd.blockCount <= BYTE_ADDRESSED)) return ocr;
  throw sdError('EIO', "card's registers disagree on addressing", 'check the wiring and try again');
}

/** Checks reads unless a block shows that its CRC is as worthless as that of the registers. */
function* tryDataCrc(card: Card, csdCrc: number): Operation {
  const { link } = card;
  const block = yield* fetchOptional(card, READ_SINGLE_BLOCK, BLOCK_SIZE);
  // The CRC of zeros is zero, so they prove nothing about a card that may always send that.
  const provesNothing = !block || (csdCrc === 0 && block.bytes.every((byte) => byte === 0));
  if (provesNothing ? !link.workarounds.has('no-write-crc') : block.wrongCrc === undefined) return;
  link.checksReads = false;
  link.workarounds.add('no-read-crc');
}

/** Bits 379 to 376 of the switch status: the function that group 1 has changed to. */
function selectedAccessMode(status: Uint8Array): number {
  return status[16] & 0x0f;
}

function* switchToHighSpeed(card: Card): Operation<boolean> {
  card.step = 'speed';
  const status = yield* fetchOptional(card, SWITCH_FUNC, 64, TO_HIGH_SPEED);
  return status !== undefined && selectedAccessMode(status.bytes) === HIGH_SPEED;
}

interface Fetched {
  bytes: Uint8Array;
  /** Set if the bytes are trusted only because they read the same twice. */
  wrongCrc?: number;
}

function* fetch(card: Card, index: number, length: number, argument = 0): Operation<Fetched> {
  const bytes = new Uint8Array(length);
  const { wrongCrc } = yield* card.request(() => readRegister(card.link, index, bytes, argument));
  if (wrongCrc !== undefined) card.link.workarounds.add('registers-read-twice');
  return { bytes, wrongCrc };
}

/** Returns nothing if the card will not give it, and is otherwise well. */
function* fetchOptional(
  card: Card,
  index: number,
  length: number,
  argument = 0,
): Operation<Fetched | undefined> {
  try {
    return yield* fetch(card, index, length, argument);
  } catch (error) {
    if (card.lost || !(hasCode(error, 'EIO') || hasCode(error, 'ETIMEDOUT'))) throw error;
    return undefined;
  }
}
