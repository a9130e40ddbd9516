import type { Entry } from '../layout/entry.ts';

/** The part of a chain that lies past its file's size. */
export interface Tail {
  first: number;
  count: number;
}

/** The files, by first cluster, that a power cut or damage has left owning other clusters than just their own. */
export class Ownership {
  /** For a file that is under several names, how many of them are extra. */
  extraNames = new Map<number, number>();
  /** Files whose clusters may be another's. They are neither written to nor freed. */
  readonly crossLinked = new Set<number>();
  /** The tail of each file that has one. Undefined until the volume has been scanned. */
  tails: Map<number, Tail> | undefined;

  isShared({ first }: Entry): boolean {
    return Boolean(this.extraNames.get(first)) || this.crossLinked.has(first);
  }

  /** Notes that an entry has lost its name, and says whether its clusters have to stay for another. */
  dropName(entry: Entry): boolean {
    const isShared = this.isShared(entry);
    const extra = this.extraNames.get(entry.first);
    if (extra) this.extraNames.set(entry.first, extra - 1);
    return isShared;
  }
}
