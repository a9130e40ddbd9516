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
import { E, getTime } from '../globals.ts';
import { card } from '../state.ts';
import {
  awaitToken,
  fillerBlock,
  fillerWindow,
  findResponse,
  release,
  select,
  send,
  setUpBus,
} from './link.ts';
import { abortTransfer } from './recover.ts';

/** A socket counts as empty after this long, and this many attempts however slow the board. */
const RESET_SECONDS = 0.5;
const RESET_ATTEMPTS = 6;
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

/**
 * One command as a transaction of its own. Some cards are busy after CMD55, CMD13 and others.
 * @rare
 */
function ask(index: number, argument: number, extra: number): number {
  // Some cards hold MISO low until their first CMD0.
  const ready = select(index === GO_IDLE_STATE ? -1 : getTime() + RESET_SECONDS);
  const response =
    ready || index === GO_IDLE_STATE ? send(index, argument) && findResponse(index, extra) : NO_ANSWER;
  card.fault = '';
  release();
  return response;
}

/** Resets the card into SPI mode, from any state. Returns whether it is of version 2 or later. */
function reset(): boolean {
  const start = getTime();
  let isVersion2: boolean | undefined;
  for (let attempt = 0; isVersion2 === undefined; attempt++) {
    if (attempt >= RESET_ATTEMPTS && getTime() > start + RESET_SECONDS) fail('ENOMEDIUM', 'no card answers');
    if (attempt) abortTransfer(start + BUSY_SECONDS);
    else {
      // Completes any block that a dead program left, and waits: a reset would harm a card that is programming.
      select(-1);
      card.transmit(fillerBlock, fillerWindow);
      select();
      release();
    }
    // The card needs 74 clocks while it is deselected.
    setUpBus();
    card.transmit(fillerWindow);
    if (ask(GO_IDLE_STATE, 0, 0) === R1_IDLE) {
      // Data from an unfinished read can pass for that answer, but hardly for this one too.
      const echo = ask(SEND_IF_COND, INTERFACE_CONDITION, 4);
      const r1 = Math.floor(echo / FOUR_BYTES);
      if (r1 === R1_IDLE && echo % 0x1000 === INTERFACE_CONDITION) isVersion2 = true;
      // Version 1 calls the command illegal and sends no more, or never answers it.
      const isIllegal = (r1 | R1_IDLE) === (R1_ILLEGAL_COMMAND | R1_IDLE) && !~echo;
      if (isIllegal || (echo < 0 && attempt >= RESET_ATTEMPTS - 2)) isVersion2 = false;
    }
  }
  return isVersion2;
}

/** Returns the OCR. */
function powerUp(isVersion2: boolean): number {
  const deadline = getTime() + START_SECONDS;
  let response = R1_IDLE;
  let ocr = 0;
  // The idle bit may linger in R1. The other bits of the OCR mean nothing until it says it is powered up.
  while (ocr >= 2 * FOUR_BYTES || ocr % FOUR_BYTES < POWERED_UP) {
    if (getTime() > deadline) fail(response === R1_IDLE ? 'ETIMEDOUT' : 'ENOMEDIUM', 'card did not power up');
    if (response) {
      ask(APP_CMD, 0, 0);
      response = ask(SD_SEND_OP_COND, isVersion2 ? HIGH_CAPACITY : 0, 0);
    }
    if (!response) ocr = ask(READ_OCR, 0, 4);
  }
  return ocr;
}

/** Some cards send a wrong CRC16 with a register, so the test is that it reads the same twice. */
function readCsd(): Uint8Array {
  let csd = '';
  let previous: string | undefined;
  for (let attempt = 0; csd !== previous; attempt++) {
    if (attempt === CSD_ATTEMPTS) fail('EIO', card.fault || 'card garbles its size');
    card.fault = '';
    if (select() && send(SEND_CSD, 0)) findResponse(SEND_CSD, 0);
    const early = card.fault || awaitToken();
    const rest = card.exchange(fillerWindow);
    if (card.fault) abortTransfer();
    else {
      previous = csd;
      csd = (early + rest).slice(0, CSD_BYTES);
    }
    release();
  }
  return E.toUint8Array(csd);
}

/** Starts the card, at the clock that `card.hz` gives. Returns the bits that say it is write-protected. */
export function startCard(): number {
  const isVersion2 = reset();
  const ocr = powerUp(isVersion2);
  const highCapacity = isVersion2 && ocr & HIGH_CAPACITY;
  const crcOn = card.dataCrc ? 1 : 0;
  // Some cards take this only once they are ready, some at the second try, and some never.
  card.crcRefused = ask(CRC_ON_OFF, crcOn, 0) && ask(CRC_ON_OFF, crcOn, 0);
  // 512 is the default of every card, so a refusal does no harm.
  if (!highCapacity) ask(SET_BLOCKLEN, BLOCK_SIZE, 0);
  if (ask(SEND_STATUS, 0, 1) === STATUS_LOCKED) fail('EACCES', 'card is locked');

  const csd = readCsd();
  const version = csd[0] >> 6;
  if (version > 1) fail('ENOTSUP', 'unknown kind of card');
  const size = version
    ? ((csd[7] & 0x3f) << 16) | (csd[8] << 8) | csd[9]
    : ((csd[6] & 3) << 10) | (csd[7] << 2) | (csd[8] >> 6);
  // Version 1 gives a multiplier and a block length, both as powers of two.
  const shift = version ? 10 : ((csd[9] & 3) << 1) + (csd[10] >> 7) + 2 + (csd[5] & 0x0f) - 9;
  card.blockCount = (size + 1) * (1 << shift);
  card.addressUnit = version ? 1 : BLOCK_SIZE;
  // The OCR has no CRC, and one wrong bit of it would send every block to another's place.
  if (version ? !highCapacity : highCapacity || card.blockCount > BYTE_ADDRESSED) {
    fail('EIO', "card's registers disagree");
  }
  card.plainReplies = [];
  card.silences = 0;
  return csd[14] & 0x30;
}
