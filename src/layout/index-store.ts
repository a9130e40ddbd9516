import { type DirectoryFilter, SEGMENT_SLOTS } from './directory-filter.ts';
import { DirectoryIndex } from './directory-index.ts';

/** What is known of one directory. */
export interface Known {
  names: DirectoryIndex | DirectoryFilter;
  /** How much of the directory it was read from. */
  reach: number;
  /** Why some of the directory is not in it, if some is not. */
  unread: unknown;
  /** How many slots its filter has had read in vain. */
  wasted: number;
  lastUse: number;
  /** The size that it is counted at. */
  bytes: number;
}

/**
 * Shares memory between directories, by their first cluster. When it runs short, idle directories are forgotten.
 * Those in use all stay, with less precision: dropping one would cost a reading of it at each of its turns.
 */
export class IndexStore {
  readonly maxBytes: number;
  /** Told how much memory is in use, when that changes. */
  onResize: (bytes: number) => void = () => {};
  /** The one unused for longest comes first. */
  readonly #known = new Map<number, Known>();
  #bytes = 0;
  #uses = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  /** Unlike `use`, this does not keep a directory from becoming idle. */
  peek(first: number): Known | undefined {
    return this.#known.get(first);
  }

  use(first: number): Known | undefined {
    const known = this.#known.get(first);
    this.#uses++;
    if (!known) return undefined;
    known.lastUse = this.#uses;
    if (this.#bytes > this.maxBytes / 2) {
      this.#known.delete(first);
      this.#known.set(first, known);
    }
    if (known.wasted <= known.names.end) return known;
    // Its filter has cost as much as a new reading would, which is worth making if there is room for a better one.
    known.wasted = 0;
    if (!this.#dropIdle(2 * known.bytes)) return known;
    this.drop(first);
    return undefined;
  }

  /** Holds `known`, which is new or may have grown, and gets back within the limit. */
  keep(first: number, known: Known): void {
    const growth = known.names.byteLength - known.bytes;
    if (!growth) return;
    known.bytes += growth;
    known.lastUse = this.#uses;
    this.#bytes += growth;
    this.#known.set(first, known);
    while (!this.#dropIdle(0) && this.#shrinkCostliest(known));
    this.onResize(this.#bytes);
  }

  drop(first: number): void {
    const known = this.#known.get(first);
    if (!known) return;
    this.#known.delete(first);
    this.#bytes -= known.bytes;
    known.bytes = 0;
    this.onResize(this.#bytes);
  }

  clear(): void {
    for (const first of this.#known.keys()) this.drop(first);
  }

  /**
   * Returns whether that leaves `room`. A directory is idle after as many look-ups elsewhere as it has slots, so
   * reading it again adds at most one slot to each of those.
   */
  #dropIdle(room: number): boolean {
    for (const [first, { lastUse, names }] of this.#known) {
      if (this.#bytes + room <= this.maxBytes) break;
      if (this.#uses - lastUse > names.end) this.drop(first);
    }
    return this.#bytes + room <= this.maxBytes;
  }

  /** Takes memory from the directory that has most for its size. Returns false if none has any to give. */
  #shrinkCostliest(growing: Known): boolean {
    const isSmall = ({ names }: Known): boolean => names.end <= SEGMENT_SLOTS;
    const isLeast = ({ names }: Known): boolean => !(names instanceof DirectoryIndex || names.canHalve);
    const costOf = ({ bytes, names }: Known): number => bytes / (names.end + 1);
    let costliest: [number, Known] | undefined;
    for (const each of this.#known) {
      if (each[1] === growing && isLeast(growing)) continue;
      if (!costliest || costOf(each[1]) > costOf(costliest[1])) costliest = each;
    }
    if (!costliest) return false;
    const [first, known] = costliest;
    if (isSmall(known) || isLeast(known)) {
      this.drop(first);
      return true;
    }
    if (known.names instanceof DirectoryIndex) known.names = known.names.toFilter();
    else known.names.halve();
    this.#bytes += known.names.byteLength - known.bytes;
    known.bytes = known.names.byteLength;
    return true;
  }
}
