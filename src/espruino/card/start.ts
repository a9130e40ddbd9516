import {
  APP_CMD,
  BLOCK_SIZE,
  BUSY_SECONDS,
  CRC_ON_OFF,
  GO_IDLE_STATE,
  NO_ANSWER,
  R1_IDLE,
  R1_ILLEGAL_COMMAND,
  READ_OCR,
  SD_SEND_OP_COND,
  SEND_CSD,
  SEND_IF_COND,
  SEND_STATUS,
  SET_BLOCKLEN,
  START_SECONDS,
  STATUS_LOCKED,
} from '../constants.ts';
import { fail } from '../errors.ts';
import { E, getTime } from '../platform.ts';
import { card } from '../state.ts';
import { awaitToken, command, fillerBlock, release, reply, replyAt, select, setUpBus } from './link.ts';
import { abortTransfer } from './recover.ts';

/** The card needs 74 clocks, and 10 bytes would do. */
const WAKE_BYTES = 16;
/** A socket counts as empty after this long, and this many attempts however slow the board. */
const RESET_SECONDS = 0.5;
const RESET_ATTEMPTS = 8;
/** 2.7 to 3.6 V, and a pattern for the card to echo. */
const INTERFACE_CONDITION = 0x1aa;
/** In the argument of ACMD41 and in the OCR. */
const HIGH_CAPACITY = 0x40000000;
const POWERED_UP = 0x80000000;
/** Divides R1 from the four bytes after it. */
const FOUR_BYTES = 0x100000000;
const CSD_BYTES = 16;
const CSD_ATTEMPTS = 6;
/** The most blocks that 32 bits of byte address can reach. */
const BYTE_ADDRESSED = 0x800000;

/** One command as a transaction of its own. Some cards are busy after CMD55, CMD13 and others. */
function ask(index: number, argument: number, extra: number): number {
  select(index === GO_IDLE_STATE ? 0 : RESET_SECONDS);
  const response = command(index, argument, extra);
  release();
  return response;
}

/** Resets the card into SPI mode, from any state. Returns whether it is of version 2 or later. */
function reset(): boolean {
  const start = getTime();
  const deadline = start + BUSY_SECONDS;
  for (let attempt = 0; attempt < RESET_ATTEMPTS || getTime() < start + RESET_SECONDS; attempt++) {
    if (attempt) abortTransfer(deadline, attempt - 1, attempt - 1);
    if (card.busHz !== card.hz) setUpBus();
    card.spi.write(fillerBlock.subarray(0, WAKE_BYTES));
    if (!attempt) {
      // Completes any block that a dead program left, and waits: a reset would harm a card that is programming.
      select(0);
      card.spi.write(fillerBlock, fillerBlock.subarray(0, WAKE_BYTES));
      select(BUSY_SECONDS);
      release();
    }
    if (ask(GO_IDLE_STATE, 0, 0) !== R1_IDLE) continue;
    // Data from an unfinished read can pass for that answer, but hardly for this one too.
    const echo = ask(SEND_IF_COND, INTERFACE_CONDITION, 4);
    const r1 = Math.floor(echo / FOUR_BYTES);
    if (r1 === R1_IDLE && echo % 0x1000 === INTERFACE_CONDITION) return true;
    // Version 1 calls the command illegal, or never answers it.
    if ((r1 | R1_IDLE) === (R1_ILLEGAL_COMMAND | R1_IDLE) && echo % FOUR_BYTES === FOUR_BYTES - 1)
      return false;
    if (echo === NO_ANSWER && attempt >= RESET_ATTEMPTS - 2) return false;
  }
  fail('ENOMEDIUM', 'no card answers');
}

/** Returns the OCR. */
function powerUp(isVersion2: boolean): number {
  const deadline = getTime() + START_SECONDS;
  let response = R1_IDLE;
  while (getTime() < deadline) {
    if (response) {
      ask(APP_CMD, 0, 0);
      response = ask(SD_SEND_OP_COND, isVersion2 ? HIGH_CAPACITY : 0, 0);
    }
    // The idle bit may linger here. The other bits of the OCR mean nothing until it says it is powered up.
    const answer = response ? 0 : ask(READ_OCR, 0, 4);
    if (answer < 2 * FOUR_BYTES && answer % FOUR_BYTES >= POWERED_UP) return answer % FOUR_BYTES;
  }
  if (response === R1_IDLE) fail('ETIMEDOUT', 'card did not power up');
  fail('ENOMEDIUM', 'card failed while powering up');
}

/** Some cards send a wrong CRC16 with a register, so the test is that it reads the same twice. */
function readCsd(): Uint8Array {
  let previous = '';
  for (let attempt = 0; attempt < CSD_ATTEMPTS; attempt++) {
    card.fault = undefined;
    select(RESET_SECONDS);
    if (!command(SEND_CSD, 0, 0)) awaitToken();
    const rest = card.spi.send(fillerBlock.subarray(0, CSD_BYTES + 3));
    const csd = E.toUint8Array(reply.subarray(replyAt), rest).subarray(0, CSD_BYTES);
    release();
    if (card.fault) abortTransfer(0, 0, 0);
    else if (E.toString(csd) === previous) return csd;
    else previous = E.toString(csd);
  }
  fail('EIO', card.fault || 'card sends its size garbled');
}

/** Starts the card, at the clock that `card.hz` gives. Returns whether it is write-protected. */
export function startCard(): boolean {
  const isVersion2 = reset();
  const crcOn = card.crc ? 1 : 0;
  ask(CRC_ON_OFF, crcOn, 0);
  const highCapacity = !!(powerUp(isVersion2) & HIGH_CAPACITY) && isVersion2;
  // Some cards take this only once they are ready, some at the second try, and some never.
  card.crcRefused = !!(ask(CRC_ON_OFF, crcOn, 0) && ask(CRC_ON_OFF, crcOn, 0));
  // 512 is the default of every card, so a refusal does no harm.
  if (!highCapacity) ask(SET_BLOCKLEN, BLOCK_SIZE, 0);
  if (ask(SEND_STATUS, 0, 1) === STATUS_LOCKED) fail('EACCES', 'card is locked');

  const csd = readCsd();
  const version = csd[0] >> 6;
  if (version > 1) fail('ENOTSUP', 'unknown kind of card');
  if (version) {
    card.blockCount = ((((csd[7] & 0x3f) << 16) | (csd[8] << 8) | csd[9]) + 1) * 1024;
  } else {
    const size = ((csd[6] & 3) << 10) | (csd[7] << 2) | (csd[8] >> 6);
    const multiplier = ((csd[9] & 3) << 1) | (csd[10] >> 7);
    card.blockCount = ((size + 1) * (4 << multiplier) * (1 << (csd[5] & 0x0f))) / BLOCK_SIZE;
    card.addressUnit = BLOCK_SIZE;
  }
  // The OCR has no CRC, and one wrong bit of it would send every block to another's place.
  if (version ? !highCapacity : highCapacity || card.blockCount > BYTE_ADDRESSED) {
    fail('EIO', "card's registers disagree on addressing");
  }
  return !!(csd[14] & 0x30);
}
