import type { BlockDevice } from '../../index.ts';
import { sdError } from '../../io/errors.ts';
import { digestOnCard, readUndoFile, type Undo } from '../blocks/undo-file.ts';
import { usablePart } from '../blocks/whole-card.ts';
import { refuse } from '../job.ts';
import type { Session } from '../session.ts';
import { showCount } from '../units.ts';

/** Each block must be as the repair left it, or as an earlier undo did. */
async function checkUnchanged(path: string, device: BlockDevice, { saved, repaired }: Undo): Promise<void> {
  if (!repaired) {
    const advice = 'add --force if this is the same card, and nothing has written to it since';
    throw refuse('EINVAL', path, 'is of a repair that did not end', advice);
  }
  for (const [index, { block, digest }] of saved.entries()) {
    if ([digest, repaired[index]].includes(await digestOnCard(device, block))) continue;
    const what = `block ${block} has changed since the repair, or this is another card`;
    throw sdError('ESTALE', what, 'an undo would damage newer files; make a backup before you add --force');
  }
}

export async function undo(session: Session, path: string, force: boolean): Promise<void> {
  const record = await readUndoFile(path);
  await session.withDevice('write', async (connection) => {
    const device = await usablePart(session, connection.device);
    if (device.blockCount !== record.blockCount) {
      throw refuse('EINVAL', path, 'is of a card of another size', 'name the card that was repaired');
    }
    if (!force) await checkUnchanged(path, device, record);
    session.signal.throwIfAborted();
    // Half an undo is of no use, so one that has begun is finished.
    for (const [done, { block, data }] of record.saved.toReversed().entries()) {
      session.terminal.showProgress({ label: 'undoing', done, total: record.saved.length, unit: 'steps' });
      await device.write(block, data);
    }
    await device.sync?.();
  });
  await session.terminal.print([
    `The repair is undone: ${showCount(record.saved.length, 'block')} put back.`,
  ]);
}
