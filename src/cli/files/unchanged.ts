import type { Stats } from 'node:fs';
import type { VolumeType } from '../../index.ts';

/** Whether a volume of this type cannot tell the two times of last change apart. */
export function hasSameTime(a: Stats, b: Stats, type: VolumeType): boolean {
  return Math.abs(a.mtimeMs - b.mtimeMs) < (type === 'exfat' ? 10 : 2000);
}

export function isUnchanged(a: Stats, b: Stats | undefined, type: VolumeType): boolean {
  if (!a.isFile() || !b?.isFile()) return false;
  return a.size === b.size && hasSameTime(a, b, type);
}
