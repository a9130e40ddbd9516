import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Image } from './image.ts';
import type { Workload } from './workloads.ts';

const directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-bench-'));
process.on('exit', () => rmSync(directory, { recursive: true }));

/** A fresh volume with what a workload needs. It takes the place of the one before. */
export function prepared(workload: Workload): Image {
  if (process.stderr.isTTY) process.stderr.write(`${workload.title}\x1b[K\r`);
  const image = new Image(join(directory, 'card.img'));
  image.format();
  workload.prepare(image);
  return image;
}
