import { stat } from 'node:fs/promises';
import { BLOCK_SIZE, type BlockDevice } from '../../block/device.ts';
import type { Region } from '../../block/mbr.ts';
import { sdError } from '../../io/errors.ts';
import { runAsync } from '../../io/run.ts';
import { declaredBlockCount } from '../../ports/image/extent.ts';
import { openImage } from '../../ports/image/index.ts';
import { bytesInRegions, CHUNK_BLOCKS, chunksOf, isBlank, regionsToCopy, ZEROS } from '../blocks/regions.ts';
import { askFirst, checkNoPartition, usablePart } from '../blocks/whole-card.ts';
import { closing, refuse } from '../job.ts';
import type { Session } from '../session.ts';
import { showBytes } from '../units.ts';

export interface RestoreFlags {
  yes?: boolean;
  skipFree?: boolean;
}

function showExactly(blockCount: number): string {
  return `${showBytes(blockCount * BLOCK_SIZE)} (${blockCount} blocks)`;
}

async function checkFits(path: string, image: BlockDevice, card: BlockDevice): Promise<void> {
  const cutShort = (what: string): Error => refuse('EMEDIUMTYPE', path, what, 'get a whole copy of it');
  if (image.blockCount === 0) throw cutShort('is empty');
  if ((await stat(path)).size % BLOCK_SIZE !== 0) throw cutShort('ends in the middle of a block');
  if (image.blockCount > card.blockCount) {
    const sizes = `holds ${showExactly(image.blockCount)}, and the card only ${showExactly(card.blockCount)}`;
    throw refuse('ENOSPC', path, sizes, 'use a larger card');
  }
  // An image of the card's own size is whole, whatever a damaged table in it says.
  const declared = image.blockCount < card.blockCount ? await runAsync(declaredBlockCount(image)) : 0;
  if (declared > image.blockCount) {
    throw cutShort(`ends early: it has ${showExactly(image.blockCount)} of ${showExactly(declared)}`);
  }
  if (card.readOnly) throw sdError('EROFS', 'the card is write-protected');
}

/** The partition table and any boot sector beside it go last, so that half a restore is never mounted. */
async function writeImage(
  session: Session,
  image: BlockDevice,
  card: BlockDevice,
  regions: Region[],
): Promise<void> {
  const head = Buffer.alloc(Math.min(CHUNK_BLOCKS, image.blockCount) * BLOCK_SIZE);
  await image.read(0, head);
  await card.write(0, ZEROS.subarray(0, head.length));
  await card.sync?.();
  const present = Buffer.alloc(ZEROS.length);
  for (const { block, chunk } of chunksOf(session, 'restoring', regions)) {
    const skipped = Math.max(CHUNK_BLOCKS - block, 0);
    const data = chunk.subarray(skipped * BLOCK_SIZE);
    if (data.length === 0) continue;
    await image.read(block + skipped, data);
    // Zeros written over zeros would fill the holes of a sparse file.
    if ('path' in session.target && isBlank(data)) {
      const old = present.subarray(0, data.length);
      await card.read(block + skipped, old);
      if (isBlank(old)) continue;
    }
    await card.write(block + skipped, data);
  }
  await card.sync?.();
  await card.write(0, head);
  await card.sync?.();
}

/** A pass of its own, since a counterfeit loses a block only when later ones are written. */
async function verify(
  session: Session,
  image: BlockDevice,
  card: BlockDevice,
  regions: Region[],
): Promise<void> {
  const room = Buffer.alloc(ZEROS.length);
  for (const { block, chunk } of chunksOf(session, 'verifying', regions)) {
    const stored = room.subarray(0, chunk.length);
    await image.read(block, chunk);
    await card.read(block, stored);
    if (stored.equals(chunk)) continue;
    const first = block + Math.floor(stored.findIndex((byte, at) => byte !== chunk[at]) / BLOCK_SIZE);
    const advice = 'the card is worn out or counterfeit: replace it, or test it with sdcard-fs probe';
    throw sdError('EIO', `block ${first} reads back differently from the image`, advice);
  }
}

async function restoreFrom(
  session: Session,
  path: string,
  image: BlockDevice,
  flags: RestoreFlags,
): Promise<number> {
  const { target, terminal } = session;
  // Linux answers reads of a card in a reader from memory, until the device is closed.
  const mustReopen = target.kind === 'image' && (await stat(target.path).catch(() => {}))?.isBlockDevice();
  const regions = await session.withDevice('write', async (connection) => {
    const card = await usablePart(session, connection.device);
    await checkFits(path, image, card);
    const wanted = await regionsToCopy(session, image, flags.skipFree);
    if ((await runAsync(declaredBlockCount(image))) === 0) {
      terminal.warn(
        `note: '${path}' has no partition table and no FAT or exFAT volume; is it a card's image?`,
      );
    }
    const question = `Replace everything on this ${connection.card ? 'card' : 'image'} with ${path}?`;
    if (!flags.yes) await askFirst(session, connection, 'restore erases everything', question);
    await writeImage(session, image, card, wanted).catch((error) => {
      terminal.warn('note: the restore did not finish; run it again, or format the card');
      throw error;
    });
    if (!mustReopen) await verify(session, image, card, wanted);
    return wanted;
  });
  if (mustReopen) await session.withDevice('read', ({ device }) => verify(session, image, device, regions));
  return bytesInRegions(regions);
}

export async function restore(session: Session, path: string, flags: RestoreFlags): Promise<void> {
  checkNoPartition(session, 'restore replaces');
  if (path === '-')
    throw sdError('EINVAL', 'restore reads its image twice, so not from a pipe', 'name a file');
  await session.checkNotImage(path);
  const image = await openImage(path, { readOnly: true });
  const bytes = await closing(
    () => image.close(),
    () => restoreFrom(session, path, image, flags),
  );
  await session.terminal.print([`Restored and verified ${showBytes(bytes)} from ${path}.`]);
}
