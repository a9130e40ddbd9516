import { type Entry, isDirectory } from '../layout/entry.ts';

/** An entry that open files share, or that has changes still to be stored. */
export interface LiveEntry extends Entry {
  /** The card does not hold its latest state yet. */
  changed?: boolean;
  /** When it was last written, if its record does not say so yet. */
  writtenAt?: number;
  /** Another file has taken its name. Its clusters stay for those that still read it. */
  replaced?: boolean;
  /** Why its changes could not be stored. It is no longer live, and its handles fail with this. */
  failure?: Error;
}

/** Each live entry, with its count of open files, and of those that are open for writing. */
export class LiveEntries extends Map<LiveEntry, { open: number; writing: number }> {
  /** Keeps an entry live until it is stored and released. Only `File` changes the counts, with `opened`. */
  track(entry: LiveEntry, opened = 0, toWrite = false): void {
    const { open, writing } = this.get(entry) ?? { open: 0, writing: 0 };
    this.set(entry, { open: open + opened, writing: toWrite ? writing + opened : writing });
  }

  closeAll(): void {
    for (const entry of this.keys()) this.set(entry, { open: 0, writing: 0 });
  }

  isOpen(entry: LiveEntry): boolean {
    return (this.get(entry)?.open ?? 0) > 0;
  }

  /** A file can be replaced under its readers, as on Linux. What a writer went on to write would be lost. */
  isReplaceable(entry: LiveEntry): boolean {
    return !this.isOpen(entry) || (!isDirectory(entry) && this.get(entry)?.writing === 0);
  }

  /** The one object that stands for an entry just read, so that all who use it see the same size and chain. */
  current(entry: Entry): LiveEntry {
    for (const live of this.keys()) {
      if (live.id !== entry.id) continue;
      live.directory = entry.directory;
      return live;
    }
    return entry;
  }
}
