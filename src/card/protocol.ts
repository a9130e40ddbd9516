// Names and numbers from the SD Physical Layer Simplified Specification, chapter 7 (SPI mode).

export const GO_IDLE_STATE = 0;
export const SWITCH_FUNC = 6;
export const SEND_IF_COND = 8;
export const SEND_CSD = 9;
export const SEND_CID = 10;
export const STOP_TRANSMISSION = 12;
export const SEND_STATUS = 13;
export const SET_BLOCKLEN = 16;
export const READ_SINGLE_BLOCK = 17;
export const READ_MULTIPLE_BLOCK = 18;
export const WRITE_BLOCK = 24;
export const WRITE_MULTIPLE_BLOCK = 25;
export const ERASE_WR_BLK_START_ADDR = 32;
export const ERASE_WR_BLK_END_ADDR = 33;
export const ERASE = 38;
export const APP_CMD = 55;
export const READ_OCR = 58;
export const CRC_ON_OFF = 59;

export const SEND_NUM_WR_BLOCKS = 22;
export const SD_SEND_OP_COND = 41;
export const SEND_SCR = 51;
/** Each of these must follow APP_CMD. */
export const APP_COMMANDS = [SEND_NUM_WR_BLOCKS, SD_SEND_OP_COND, SEND_SCR];

export interface Response {
  r1: number;
  /** What follows R1, as a big-endian number: the status of an R2, the OCR of an R3 or the echo of an R7. */
  payload: number;
}

/** The length of each command's payload, if it has one. */
export const PAYLOAD_BYTES: Record<number, number> = { [SEND_STATUS]: 1, [READ_OCR]: 4, [SEND_IF_COND]: 4 };

/** The bits of R1. `none` stands for a response that never came: a real one starts with a zero. */
export const R1 = { idle: 0x01, illegalCommand: 0x04, addressError: 0x20, parameterError: 0x40, none: 0xff };

/** R1 without its idle bit, which is no error. */
export function errorsIn({ r1 }: Response): number {
  return r1 & ~R1.idle;
}

/** The bits of R2's second byte. */
export const STATUS = { cardIsLocked: 0x01, wpEraseSkip: 0x02, wpViolation: 0x20 };

/** The level of a line that carries nothing. */
export const FILLER = 0xff;
export const TOKEN = { startBlock: 0xfe, startMultipleWrite: 0xfc, stopTran: 0xfd };
/** The token and the CRC around a block. */
export const BLOCK_FRAMING = 3;

/** Bytes clocked after a command: 14 of filler from the slowest cards, and the longest response. */
export const RESPONSE_WINDOW = 19;
/** Bytes clocked to see whether a card is busy. The first may be stale, and the last decides. */
export const BUSY_WINDOW = 8;

/** The limit until a card has powered up, and a clock that any wiring carries. */
export const IDENTIFICATION_HZ = 400_000;
export const DEFAULT_SPEED_HZ = 25_000_000;
export const HIGH_SPEED_HZ = 50_000_000;
