import type { Stats } from './api.d.ts';
import { modifiedTime, updateRecord } from './fat/record.ts';
import type { Entry } from './state.ts';

export function statsOf(entry: Entry): Stats {
  const mtimeMs = modifiedTime(updateRecord(entry));
  const dir = !!entry.isFolder;
  const stats = { size: entry.fileSize, dir, attributes: entry.dosAttributes, mtimeMs };
  // Made at each call, as a class would take variables all the time.
  return Object.assign(Object.create({ isFile: () => !dir, isDirectory: () => dir }), stats);
}
