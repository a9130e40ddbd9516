import { BLOCK_SIZE, type BlockDevice } from '../../block/device.ts';
import { sdError, withCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import type { VolumeType } from '../../layout/layout.ts';
import { encode, type Run, runOf, SIGNED } from './blocks.ts';
import { exfatBlocks } from './exfat.ts';
import { fatBlocks } from './fat.ts';
import { encodeMbr } from './mbr.ts';
import { type FormatOptions, formatSettings } from './options.ts';
import { planVolume } from './plan.ts';
import { findStale } from './stale.ts';

export type { FormatOptions, FormatProgress } from './options.ts';

export interface FormatResult {
  type: VolumeType;
  /** In bytes. */
  clusterSize: number;
  clusterCount: number;
}

const BLOCKS_PER_WRITE = 256;

function* callDevice(call: () => unknown): Operation {
  try {
    yield call();
  } catch (error) {
    throw withCode(error);
  }
}

function* writeRun(device: BlockDevice, run: Run, onWritten: (blocks: number) => void): Operation {
  const buffer = new Uint8Array(Math.min(run.blockCount, BLOCKS_PER_WRITE) * BLOCK_SIZE);
  for (let at = 0; at < run.blockCount; at += BLOCKS_PER_WRITE) {
    const count = Math.min(BLOCKS_PER_WRITE, run.blockCount - at);
    buffer.fill(0).set(run.data?.subarray(at * BLOCK_SIZE, (at + count) * BLOCK_SIZE) ?? []);
    yield* callDevice(() => device.write(run.start + at, buffer.subarray(0, count * BLOCK_SIZE)));
    onWritten(count);
  }
}

/**
 * Makes an empty volume of the whole device. Block 0 is cleared first and written last, so a cut leaves the old
 * volume whole, or the new one whole, or nothing that mounts.
 */
export function* formatDevice(device: BlockDevice, options: FormatOptions = {}): Operation<FormatResult> {
  const settings = formatSettings(options);
  const plan = planVolume(device.blockCount, settings);
  const { type, start, clusterBlocks, clusterCount } = plan;
  const { boot, rest } = type === 'exfat' ? exfatBlocks(plan, settings) : fatBlocks(plan, settings);
  if (device.readOnly) throw sdError('EROFS', 'the card or image is write-protected');

  // Each stage is stored before the next begins.
  const stages: Run[][] = [
    // An empty partition table: behind a blank block, a volume would be found by its backup boot sector.
    [runOf(0, encode(BLOCK_SIZE, [SIGNED]))],
    yield* findStale(device, start),
    rest.map((run) => ({ ...run, start: start + run.start })),
    [runOf(start, boot)],
  ];
  if (settings.table === 'mbr') stages.push([runOf(0, encodeMbr(plan, settings.serial))]);

  const total = stages.flat().reduce((sum, run) => sum + run.blockCount, 0);
  let done = 0;
  const advance = (blocks: number): void => {
    done += blocks;
    settings.onProgress?.({ done, total });
  };
  advance(0);
  for (const stage of stages) {
    for (const run of stage) yield* writeRun(device, run, advance);
    yield* callDevice(() => device.sync?.());
  }
  return { type, clusterSize: clusterBlocks * BLOCK_SIZE, clusterCount };
}
