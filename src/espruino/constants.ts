// The build writes these into the code, so they cost no variables.

export const BLOCK_SIZE = 512;
export const WORDS_PER_BLOCK = 128;

// Commands, tokens and flags, from chapter 7 of the SD Physical Layer Simplified Specification.
export const GO_IDLE_STATE = 0;
export const SEND_IF_COND = 8;
export const SEND_CSD = 9;
export const STOP_TRANSMISSION = 12;
export const SEND_STATUS = 13;
export const SET_BLOCKLEN = 16;
export const READ_SINGLE_BLOCK = 17;
export const READ_MULTIPLE_BLOCK = 18;
export const WRITE_BLOCK = 24;
export const WRITE_MULTIPLE_BLOCK = 25;
export const SD_SEND_OP_COND = 41;
export const APP_CMD = 55;
export const READ_OCR = 58;
export const CRC_ON_OFF = 59;

export const FILLER = 0xff;
export const START_TOKEN = 0xfe;
export const STREAM_TOKEN = 0xfc;
export const STOP_TOKEN = 0xfd;

export const NO_ANSWER = -1;
export const R1_IDLE = 0x01;
export const R1_ILLEGAL_COMMAND = 0x04;
export const STATUS_LOCKED = 0x01;
export const STATUS_PROTECTED = 0x22;

/** Start-up allows 400 kHz, but boards round a rate to the nearest that they have, which can be upwards. */
export const SLOW_HZ = 250_000;
// The specification allows 1, 0.1 and 0.5 s. Real cards are reported to take 2, 0.6 and 2 s.
export const START_SECONDS = 3;
export const READ_SECONDS = 1;
export const BUSY_SECONDS = 3;

// The kinds of block. The cache keeps one of each, so that a log's data and its entry both stay there.
export const METADATA = 0;
export const DATA = 1;

export const FIRST_CLUSTER = 2;
export const UNKNOWN = -1;
export const MAX_FILE_SIZE = 0xffffffff;

// A directory is an array of slots. A name takes one short slot, after the long-name slots if it has any.
export const SLOT_SIZE = 32;
export const SLOTS_PER_BLOCK = 16;
export const MAX_DIRECTORY_BLOCKS = 4096;
export const UNITS_PER_SLOT = 13;
export const DELETED = 0xe5;
export const DOT = 0x2e;
/** Set in the ordinal of a long name's last part, which is stored first. */
export const LAST_PART = 0x40;
export const AT_ATTRIBUTES = 11;
export const AT_CASE = 12;
export const AT_CHECKSUM = 13;
export const LOWER_CASE_BASE = 0x08;
export const LOWER_CASE_EXTENSION = 0x10;

// A short slot's fields, in 16-bit words.
export const ATTRIBUTES_WORD = 5;
export const CREATED_TIME = 7;
export const CREATED_DATE = 8;
export const ACCESSED_DATE = 9;
export const CLUSTER_HIGH = 10;
export const MODIFIED_TIME = 11;
export const MODIFIED_DATE = 12;
export const CLUSTER_LOW = 13;
export const SIZE_LOW = 14;
export const SIZE_HIGH = 15;
export const AT_ACCESSED_DATE = 18;
/** An access date late in 2107. It marks the name that a move is about to remove. */
export const LEAVING_DATE = 'f\xff';

export const READ_ONLY = 0x01;
export const VOLUME_LABEL = 0x08;
export const DIRECTORY = 0x10;
export const ARCHIVE = 0x20;
/** The attributes of a long-name slot. */
export const LONG_NAME = 0x0f;

// What the flags of `open` ask for.
export const READ = 1;
export const WRITE = 2;
export const CREATE = 4;
export const TRUNCATE = 8;
export const APPEND = 16;
export const EXCLUSIVE = 32;
export const SYNC = 64;
