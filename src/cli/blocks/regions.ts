import { BLOCK_SIZE, type BlockDevice } from '../../block/device.ts';
import type { Region } from '../../block/mbr.ts';
import { runAsync } from '../../io/run.ts';
import { freeRegions } from '../../maintenance/free-space.ts';
import { CHUNK_BYTES } from '../files/card-file.ts';
import type { Job } from '../job.ts';

export const CHUNK_BLOCKS = CHUNK_BYTES / BLOCK_SIZE;
export const ZEROS = Buffer.alloc(CHUNK_BYTES);

export function isBlank(chunk: Uint8Array): boolean {
  return ZEROS.subarray(0, chunk.length).equals(chunk);
}

export function bytesInRegions(regions: Region[]): number {
  return regions.reduce((sum, { blockCount }) => sum + blockCount * BLOCK_SIZE, 0);
}

/** All of a device, or with `skipFree` all but what its FAT and exFAT volumes surely do not use. */
export async function regionsToCopy(job: Job, device: BlockDevice, skipFree = false): Promise<Region[]> {
  const free = skipFree ? await runAsync(freeRegions(watched(job, device))) : [];
  job.signal.throwIfAborted();
  if (skipFree && free.length === 0) {
    job.terminal.warn('note: no volume here is sound and has free space, so nothing is skipped');
  }
  const regions: Region[] = [];
  let start = 0;
  for (const gap of [...free, { start: device.blockCount, blockCount: 0 }]) {
    if (gap.start > start) regions.push({ start, blockCount: gap.start - start });
    start = gap.start + gap.blockCount;
  }
  return regions;
}

/** A device that shows its reads as progress, and stops at Ctrl-C. */
function watched({ signal, terminal }: Job, device: BlockDevice): BlockDevice {
  let done = 0;
  return {
    blockCount: device.blockCount,
    readOnly: true,
    write() {},
    read(block, into) {
      signal.throwIfAborted();
      done += into.length;
      terminal.showProgress({
        label: 'finding free space',
        done,
        total: Number.POSITIVE_INFINITY,
        unit: 'bytes',
      });
      return device.read(block, into);
    },
  };
}

/** Goes through regions a chunk at a time, with a progress bar, and stops at Ctrl-C. `chunk` is room for it. */
export function* chunksOf(
  { signal, terminal }: Job,
  label: string,
  regions: Region[],
): Generator<{ block: number; chunk: Buffer }> {
  const room = Buffer.alloc(CHUNK_BYTES);
  const total = bytesInRegions(regions);
  let done = 0;
  for (const { start, blockCount } of regions) {
    for (let block = start; block < start + blockCount; block += CHUNK_BLOCKS) {
      signal.throwIfAborted();
      terminal.showProgress({ label, done, total, unit: 'bytes' });
      const chunk = room.subarray(0, (start + blockCount - block) * BLOCK_SIZE);
      yield { block, chunk };
      done += chunk.length;
    }
  }
}
