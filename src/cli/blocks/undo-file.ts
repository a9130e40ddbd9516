// The blocks that a repair changes, as they were. The file has one JSON value on each line: a header, then each
// block before it is changed, and last the digests of what the repair left in those blocks.
import { createHash } from 'node:crypto';
import { open, readFile, rm } from 'node:fs/promises';
import { BLOCK_SIZE, type BlockDevice } from '../../block/device.ts';
import { closing, refuse } from '../job.ts';

const HEADER_START = '{"sdcardFsUndo":1,';

export interface Undo {
  blockCount: number;
  /** In the order of their first change. */
  saved: { block: number; data: Buffer; digest: string }[];
  /** A digest for each of `saved`. A repair that was killed, or that lost its card, left none. */
  repaired?: string[];
}

type SaveBlocks = (block: number, data: Uint8Array) => Promise<void>;

/** Includes the block's number, so that damage to that shows too. */
function digestOf(block: number, data: Uint8Array): string {
  return createHash('sha256').update(`${block}:`).update(data).digest('base64');
}

export async function digestOnCard(device: BlockDevice, block: number): Promise<string> {
  const data = new Uint8Array(BLOCK_SIZE);
  await device.read(block, data);
  return digestOf(block, data);
}

/** Runs a repair, giving it the means to save blocks. If it saves none, no file is left. */
export async function withUndoFile<T>(
  path: string,
  device: BlockDevice,
  repair: (save: SaveBlocks) => Promise<T>,
): Promise<T> {
  const file = await open(path, 'wx');
  const blocks: number[] = [];
  const append = async (values: object[]): Promise<void> => {
    await file.appendFile(values.map((value) => `${JSON.stringify(value)}\n`).join(''));
    await file.sync();
  };
  const save: SaveBlocks = async (start, run) => {
    const records = Array.from({ length: run.length / BLOCK_SIZE }, (_, i) => {
      const data = Buffer.from(run.subarray(i * BLOCK_SIZE, (i + 1) * BLOCK_SIZE));
      return { block: start + i, data: data.toString('base64'), digest: digestOf(start + i, data) };
    });
    await append(
      blocks.length > 0 ? records : [{ sdcardFsUndo: 1, blockCount: device.blockCount }, ...records],
    );
    for (const { block } of records) blocks.push(block);
  };
  const finish = async (): Promise<void> => {
    const repaired: string[] = [];
    for (const block of blocks) repaired.push(await digestOnCard(device, block));
    if (blocks.length > 0) await append([{ repaired }]);
  };
  const close = async (): Promise<void> => {
    await closing(() => file.close(), finish);
    if (blocks.length === 0) await rm(path);
  };
  return closing(close, () => repair(save));
}

export async function readUndoFile(path: string): Promise<Undo> {
  // The start is looked at first, since the file may be a whole image that was named by mistake.
  const file = await open(path);
  const { buffer } = await closing(
    () => file.close(),
    () => file.read(Buffer.alloc(HEADER_START.length)),
  );
  if (buffer.toString() !== HEADER_START) {
    throw refuse('EINVAL', path, 'is not an undo file', 'name the one that check --undo-file wrote');
  }
  // A last line with no end was being saved when the repair stopped, so its block was not changed.
  const lines = (await readFile(path, 'utf8')).split('\n').slice(0, -1);
  try {
    const [{ blockCount }, ...records] = lines.map((line) => JSON.parse(line));
    const repaired = records.at(-1).repaired && records.pop().repaired;
    const saved = records.map((record) => ({ ...record, data: Buffer.from(record.data, 'base64') }));
    if (saved.every(({ block, data, digest }) => digestOf(block, data) === digest)) {
      return { blockCount, saved, repaired };
    }
  } catch {}
  throw refuse('EILSEQ', path, 'is damaged, so nothing was undone', 'use another copy of it');
}
