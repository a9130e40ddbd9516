import { open, rm } from 'node:fs/promises';
import { BLOCK_SIZE, type BlockDevice } from '../../block/device.ts';
import type { Region } from '../../block/mbr.ts';
import { isBadBlock, sdError } from '../../io/errors.ts';
import { runAsync } from '../../io/run.ts';
import { declaredBlockCount } from '../../ports/image/extent.ts';
import { bytesInRegions, chunksOf, isBlank, regionsToCopy, ZEROS } from '../blocks/regions.ts';
import { checkNoPartition, usablePart } from '../blocks/whole-card.ts';
import { closing, STATUS } from '../job.ts';
import type { Session } from '../session.ts';
import { showBytes, showCount } from '../units.ts';

export interface BackupFlags {
  skipFree?: boolean;
  json?: boolean;
}

/** Takes an image from its start to its end. What it is not given is zeros. */
interface Output {
  write(position: number, data: Uint8Array): Promise<void>;
  /** `length` is the card's size, or how far the copy got. */
  close(length: number): Promise<void>;
}

async function sparseFile(path: string): Promise<Output> {
  // An earlier backup may be the only good copy of this card.
  const file = await open(path, 'wx');
  return {
    async write(position, data) {
      for (let done = isBlank(data) ? data.length : 0; done < data.length; ) {
        done += (await file.write(data, done, data.length - done, position + done)).bytesWritten;
      }
    },
    async close(length) {
      const finish = (): Promise<void> => file.truncate(length).then(() => file.sync());
      await closing(() => file.close(), finish);
      if (length === 0) await rm(path);
    },
  };
}

function standardOutput({ terminal, signal }: Session): Output {
  if (terminal.isScreen)
    throw sdError('EINVAL', 'an image is not for a screen', 'name a file, or add a pipe');
  let written = 0;
  const send = async (data: Uint8Array): Promise<void> => {
    signal.throwIfAborted();
    await terminal.write(data);
    written += data.length;
  };
  const padTo = async (position: number): Promise<void> => {
    while (written < position) await send(ZEROS.subarray(0, position - written));
  };
  return { write: (position, data) => padTo(position).then(() => send(Buffer.from(data))), close: padTo };
}

/** Reads what it can. A block that fails by itself is left as zeros, and added to `unreadable`. */
async function readAround(
  session: Session,
  device: BlockDevice,
  block: number,
  into: Uint8Array,
  unreadable: Region[],
): Promise<void> {
  session.signal.throwIfAborted();
  try {
    return await device.read(block, into);
  } catch (error) {
    if (!isBadBlock(error)) throw error;
  }
  if (into.length > BLOCK_SIZE) {
    for (let at = 0; at < into.length; at += BLOCK_SIZE) {
      await readAround(
        session,
        device,
        block + at / BLOCK_SIZE,
        into.subarray(at, at + BLOCK_SIZE),
        unreadable,
      );
    }
    return;
  }
  into.fill(0);
  const last = unreadable.at(-1);
  if (last && last.start + last.blockCount === block) last.blockCount++;
  else unreadable.push({ start: block, blockCount: 1 });
}

async function noteIfCutShort({ terminal }: Session, device: BlockDevice): Promise<void> {
  const declared = await runAsync(declaredBlockCount(device)).catch((error) => {
    if (!isBadBlock(error)) throw error;
    return 0;
  });
  if (declared <= device.blockCount) return;
  const missing = showBytes((declared - device.blockCount) * BLOCK_SIZE);
  terminal.warn(`note: the card or image ends ${missing} before its volume does, and so will the backup`);
}

function listUnreadable(session: Session, unreadable: Region[]): void {
  if (unreadable.length === 0) return;
  const count = showCount(bytesInRegions(unreadable) / BLOCK_SIZE, 'block');
  session.terminal.warn(`EIO: ${count} could not be read; the image has zeros there`);
  const span = ({ start, blockCount }: Region): string =>
    blockCount === 1 ? `block ${start}` : `blocks ${start} to ${start + blockCount - 1}`;
  session.terminal.tell(unreadable.map((region) => `  ${span(region)}`));
  session.status = STATUS.failed;
}

export async function backup(session: Session, path: string, { skipFree, json }: BackupFlags): Promise<void> {
  const { terminal } = session;
  checkNoPartition(session, 'backup copies');
  if (json && path === '-')
    throw sdError('EINVAL', '--json and the image cannot share standard output', 'name a file');
  const result = await session.withDevice('read', async (connection) => {
    const device = await usablePart(session, connection.device);
    const size = device.blockCount * BLOCK_SIZE;
    if (size === 0) throw sdError('EMEDIUMTYPE', 'the card or image is empty', 'name another');
    const output = path === '-' ? standardOutput(session) : await sparseFile(path);
    const unreadable: Region[] = [];
    let reached = 0;
    const copy = async (): Promise<number> => {
      await noteIfCutShort(session, device);
      const regions = await regionsToCopy(session, device, skipFree);
      for (const { block, chunk } of chunksOf(session, 'backing up', regions)) {
        await readAround(session, device, block, chunk, unreadable);
        await output.write(block * BLOCK_SIZE, chunk);
        reached = block * BLOCK_SIZE + chunk.length;
      }
      reached = size;
      return bytesInRegions(regions) - bytesInRegions(unreadable);
    };
    try {
      return { size, copied: await closing(() => output.close(reached), copy), unreadable };
    } finally {
      listUnreadable(session, unreadable);
      // What a dying card gave once, it may not give again.
      if (reached > 0 && reached < size && path !== '-') {
        terminal.warn(
          `note: '${path}' is kept, and has only the first ${showBytes(reached)} of ${showBytes(size)}`,
        );
      }
    }
  });
  if (json) await terminal.printJson(result);
  else if (path !== '-') {
    await terminal.print([
      `Copied ${showBytes(result.copied)} to ${path}, an image of ${showBytes(result.size)}.`,
    ]);
  }
}
