import { BLOCK_SIZE } from '../../block/device.ts';
import { AT_PARTITIONS } from '../../block/mbr.ts';
import { encode, SIGNED } from './blocks.ts';
import { MIB, type Plan } from './plan.ts';

type Placement = Pick<Plan, 'type' | 'start' | 'blockCount'>;

const AT_DISK_ID = 440;
const CYLINDERS = 1024;

/** The disk that a card pretends to be, for software that counts in cylinders, heads and sectors. */
export interface DiskShape {
  heads: number;
  trackBlocks: number;
}

const SHAPES: [upToMib: number, heads: number, trackBlocks: number][] = [
  [2, 2, 16],
  [16, 2, 32],
  [32, 4, 32],
  [128, 8, 32],
  [256, 16, 32],
  [504, 16, 63],
  [1008, 32, 63],
  [2016, 64, 63],
  [4032, 128, 63],
];

export function diskShape({ start, blockCount }: Placement): DiskShape {
  const [, heads, trackBlocks] = SHAPES.find(([upTo]) => start + blockCount <= upTo * MIB) ?? [0, 255, 63];
  return { heads, trackBlocks };
}

function reach({ heads, trackBlocks }: DiskShape): number {
  return CYLINDERS * heads * trackBlocks;
}

/** A block out of reach gets the last address that there is. */
function encodeAddress(block: number, shape: DiskShape): number[] {
  const reachable = Math.min(block, reach(shape) - 1);
  const track = Math.floor(reachable / shape.trackBlocks);
  const cylinder = Math.floor(track / shape.heads);
  return [track % shape.heads, (reachable % shape.trackBlocks) + 1 + (cylinder >> 8) * 64, cylinder & 0xff];
}

function typeByte(plan: Placement): number {
  if (plan.type === 'exfat') return 0x07;
  if (plan.type === 'fat32') return plan.start + plan.blockCount <= reach(diskShape(plan)) ? 0x0b : 0x0c;
  // 06 is for either type, once its size no longer fits the boot sector's 16-bit field.
  if (plan.blockCount > 0xffff) return 0x06;
  return plan.type === 'fat12' ? 0x01 : 0x04;
}

/** A table whose one partition is the volume. */
export function encodeMbr(plan: Placement, diskId: number): Uint8Array {
  const shape = diskShape(plan);
  return encode(BLOCK_SIZE, [
    [AT_DISK_ID, 4, diskId],
    [AT_PARTITIONS + 1, encodeAddress(plan.start, shape)],
    [AT_PARTITIONS + 4, 1, typeByte(plan)],
    [AT_PARTITIONS + 5, encodeAddress(plan.start + plan.blockCount - 1, shape)],
    [AT_PARTITIONS + 8, 4, plan.start],
    [AT_PARTITIONS + 12, 4, plan.blockCount],
    SIGNED,
  ]);
}
