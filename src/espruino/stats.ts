import type { Stats } from './api.d.ts';
import { ARCHIVE, DIRECTORY } from './constants.ts';
import { modifiedTime, updateRecord } from './fat/record.ts';
import type { Entry } from './state.ts';

export class EntryStats implements Stats {
  declare size: number;
  declare dir: boolean;
  declare attributes: number;
  declare mtimeMs: number;

  constructor(entry: Entry) {
    updateRecord(entry);
    this.size = entry.size;
    this.dir = !!(entry.attributes & DIRECTORY);
    this.attributes = entry.attributes | (entry.changedAt ? ARCHIVE : 0);
    this.mtimeMs = modifiedTime(entry.record);
  }

  isDirectory(): boolean {
    return this.dir;
  }

  isFile(): boolean {
    return !this.dir;
  }
}
