// Sectors that the card cannot read.
import { BLOCK_SIZE } from '../../block/device.ts';
import type { Operation } from '../../io/operation.ts';
import { SLOT_SIZE, SLOTS_PER_BLOCK } from '../../layout/entry.ts';
import { hasEndMark } from './directory-blocks.ts';
import type { Pass } from './job.ts';
import { type Located, STAGE } from './survey.ts';

/** Notes the unreadable and the blank blocks among a directory's entries, and lets the walk go on after the former. */
export function* skipUnreadable({ job, inspector, survey }: Pass, { entry, path }: Located): Operation {
  const { layout, unusedSlot } = inspector;
  for (let slot = 0; ; slot += SLOTS_PER_BLOCK) {
    yield;
    const block = yield* layout.slotBlock(entry, slot);
    if (!block) return;
    const bytes = yield* layout.cache.read(block, layout.run);
    if (job.disk.isUnknown(block)) {
      survey.unreadableDirectories.set(block, path);
      for (let at = 0; at < BLOCK_SIZE; at += SLOT_SIZE) bytes[at] = unusedSlot;
      job.disk.unreadable.get(block)?.set(bytes);
    }
    survey.endsInZeros ||= !bytes.some(Boolean);
    if (hasEndMark(bytes)) return;
  }
}

/** Whether the block is part of the FAT, with no copy that can be read, and some chain breaks off. */
function hidesLinks({ job: { disk }, inspector, survey }: Pass, block: number): boolean {
  const { start, count, blocks } = inspector.fats;
  if (block < start || block >= start + count * blocks) return false;
  for (let copy = 0; copy < count; copy++) {
    if (!disk.isUnknown(start + copy * blocks + ((block - start) % blocks))) return false;
  }
  return survey.findings.some(({ kind }) => kind === 'broken-chain');
}

/**
 * The files behind an unreadable directory or FAT block look lost or broken, and a repair would make them so.
 * The block may well be read another day, so nothing is repaired on such a card.
 */
export function reportUnreadable(pass: Pass): void {
  const { job, survey } = pass;
  for (const block of [...job.disk.unreadable.keys()].sort((a, b) => b - a)) {
    const path = survey.unreadableDirectories.get(block);
    const hides = path !== undefined || hidesLinks(pass, block);
    const onCard = job.disk.start + block;
    const effect = `, so part of ${path ? 'the directory' : 'the FAT'} is unknown and nothing can be repaired safely`;
    const message = `block ${onCard} cannot be read${hides ? effect : ''}`;
    const stage = hides ? STAGE.geometry : STAGE.summary;
    survey.findings.unshift({ kind: 'unreadable', path, message, stage, block: onCard });
  }
}
