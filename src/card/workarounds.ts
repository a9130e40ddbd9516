/** What the driver does differently for a card or its wiring, each with the words that tell a user why. */
export const WORKAROUNDS = {
  'no-pull-up': 'MISO has no pull-up, so a busy card looks like an empty socket',
  'no-cmd8': 'the card ignores CMD8, so it was started as a version 1 card',
  'late-crc': 'the card refused to check CRCs until it had started, so it was asked again',
  'no-write-crc': 'the card refuses to check CRCs, so only verify can find noise in a write',
  'no-read-crc': "the card's data has no true CRC, so noise in a read goes unnoticed",
  'registers-read-twice': "the card's registers have no true CRC, so each is read twice",
  'no-ocr': 'the card gives no OCR, so its addressing is taken from its CSD',
  'no-cid': 'the card gives no CID, so it cannot be told from another of its size',
  'no-scr': 'the card gives no SCR, so what erased blocks read as is unknown',
  'no-status': 'the card gives no status, so only verify can find a block that it failed to program',
  'no-written-count':
    'the card cannot count the blocks that it stored, so a failed write command is repeated',
  realignment: 'the card answers some bits late, so its answers are realigned',
  'wait-for-ready': 'the card is busy after some commands, so it is awaited before each',
  'deselect-after-write': 'the card answers after a write only once it has been deselected',
  'poll-after-deselect': 'the card hides busy once it has been deselected, so its status is polled',
  'single-block-reads': 'multi-block reads failed, so blocks are read one at a time',
  'single-block-writes': 'multi-block writes failed, so blocks are written one at a time',
  'slower-clock': 'transfers kept failing, so the clock was lowered',
} as const;

export type Workaround = keyof typeof WORKAROUNDS;
