// Tells slots that an exFAT driver wrote from the junk that a torn block holds.
import { BLOCK_SIZE } from '../../../block/device.ts';
import {
  AT_SECONDARY_COUNT,
  checksumHolds,
  END_OF_DIRECTORY,
  FILE,
  IN_USE,
  KNOWN_TYPES,
  NAME,
  STREAM,
} from '../../../exfat/entry-set.ts';
import { SLOT_SIZE } from '../../../layout/entry.ts';
import { MIN_JUNK_SLOTS } from '../directory-blocks.ts';
import type { BlockContent } from '../survey.ts';

export function judgeExfatBlock(bytes: Uint8Array): BlockContent {
  let known = 0;
  let junk = 0;
  let ended = false;
  for (let at = 0; at < BLOCK_SIZE; at += SLOT_SIZE) {
    const type = bytes[at];
    const set = bytes.subarray(at, at + (bytes[at + AT_SECONDARY_COUNT] + 1) * SLOT_SIZE);
    if (type === FILE && set[SLOT_SIZE] === STREAM && checksumHolds(set)) return 'entries';
    ended ||= type === END_OF_DIRECTORY;
    if (ended) continue;
    // Deleted sets too, which may be all that a block holds.
    if ((type | IN_USE) === FILE && (bytes[at + SLOT_SIZE] | IN_USE) === STREAM && junk === 0)
      return 'entries';
    if (KNOWN_TYPES.includes(type | IN_USE)) known++;
    else if (type & IN_USE) junk++;
  }
  // The end of a set that starts in the block before. Its flags byte tells it from most noise.
  if ((bytes[0] === STREAM && bytes[1] <= 3) || (bytes[0] === NAME && bytes[1] === 0)) return 'entries';
  return junk >= MIN_JUNK_SLOTS && junk > known ? 'junk' : 'unclear';
}
