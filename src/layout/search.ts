import { hasCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { DirectoryIndex } from './directory-index.ts';
import type { Entry } from './entry.ts';
import { trimName } from './names.ts';

const MAX_UNINDEXED = 64;

/** What a search needs of a format. `Layout` describes each of these. */
interface DirectoryFormat {
  readEntry(directory: Entry, slot: number): Operation<Entry | undefined>;
  nameKey(name: string): string;
  placeInGap(slot: number, count: number): number;
}

/** Of names that we take for one, a PC means the one that differs only in case. Next best is the first. */
function isCloser(entry: Entry, other: Entry, name: string): boolean {
  const capitals = trimName(name).toUpperCase();
  const [matches, otherMatches] = [entry, other].map((each) => each.name.toUpperCase() === capitals);
  return matches === otherMatches ? entry.slot < other.slot : matches;
}

/** With the first cluster, this decides which slots a directory has. */
function reachOf({ clusters, contiguous }: Entry): number {
  return contiguous ? -clusters : clusters;
}

/**
 * Finds names and free slots. It reads each directory once, into an index. One that is damaged, or too large
 * for `maxBytes`, is read from its start each time.
 */
export class DirectorySearch {
  readonly #format: DirectoryFormat;
  readonly #maxBytes: number;
  /** By first cluster, the one unused for longest first. */
  readonly #indexes = new Map<number, DirectoryIndex>();
  readonly #unindexed = new Set<number>();
  #bytes = 0;

  constructor(format: DirectoryFormat, maxBytes: number) {
    this.#format = format;
    this.#maxBytes = maxBytes;
  }

  forgetAll(): void {
    this.#indexes.clear();
    this.#unindexed.clear();
    this.#bytes = 0;
  }

  /** Finds a name in any case. */
  *find(directory: Entry, name: string): Operation<Entry | undefined> {
    const key = this.#format.nameKey(name);
    const candidates = (this.#use(directory) ?? (yield* this.#build(directory)))?.candidates(key);
    let similar: Entry | undefined;
    for (let slot = candidates ? candidates.shift() : 0; slot !== undefined; ) {
      const entry: Entry | undefined = yield* this.#format.readEntry(directory, slot);
      slot = candidates ? candidates.shift() : entry?.end;
      if (!entry || !this.#keysOf(entry).includes(key)) continue;
      // A PC may hold apart names that we take for one, such as two spellings of an accent.
      if (entry.name === name) return entry;
      if (!similar || isCloser(entry, similar, name)) similar = entry;
    }
    return similar;
  }

  /**
   * Returns the start of the first `count` slots that no entry takes; they may lie past the directory's end.
   * What a power cut left of an entry counts as free, and so is overwritten before it can be mistaken for more.
   */
  *findGap(directory: Entry, count: number): Operation<number> {
    const format = this.#format;
    const index = this.#use(directory) ?? (yield* this.#build(directory));
    if (index) return index.findGap(count, (slot) => format.placeInGap(slot, count));
    for (let slot = 0; ; ) {
      const entry = yield* format.readEntry(directory, slot);
      slot = format.placeInGap(slot, count);
      if (!entry || entry.slot - slot >= count) return slot;
      slot = entry.end;
    }
  }

  /** To be called, like `removed`, as soon as the cache holds the change. */
  added(entry: Entry): void {
    const { directory } = entry;
    const index = directory && this.#indexes.get(directory.first);
    if (!index) return;
    // It may have grown for this entry.
    index.reach = reachOf(directory);
    const before = index.byteLength;
    index.add(this.#keysOf(entry), entry.slot, entry.end);
    this.#account(index.byteLength - before);
  }

  removed(entry: Entry): void {
    const index = entry.directory && this.#indexes.get(entry.directory.first);
    index?.remove(this.#keysOf(entry), entry.slot, entry.end);
  }

  /** The directory's clusters are about to be freed. */
  forget(directory: Entry): void {
    this.#drop(directory.first);
    this.#unindexed.delete(directory.first);
  }

  #keysOf(entry: Entry): string[] {
    if (entry.internal) return [];
    const key = this.#format.nameKey(entry.name);
    return entry.alias ? [key, this.#format.nameKey(entry.alias)] : [key];
  }

  #use(directory: Entry): DirectoryIndex | undefined {
    const { first } = directory;
    const index = this.#indexes.get(first);
    // An empty or damaged entry may name another directory's first cluster. Its index would hide files there.
    if (index && index.reach !== reachOf(directory)) {
      this.#drop(first);
      return undefined;
    }
    if (index && this.#bytes > this.#maxBytes / 2) {
      this.#indexes.delete(first);
      this.#indexes.set(first, index);
    }
    return index;
  }

  *#build(directory: Entry): Operation<DirectoryIndex | undefined> {
    if (this.#unindexed.has(directory.first)) return undefined;
    const index = new DirectoryIndex();
    index.reach = reachOf(directory);
    try {
      for (let slot = 0; index.byteLength <= this.#maxBytes; ) {
        const entry = yield* this.#format.readEntry(directory, slot);
        if (!entry) {
          this.#indexes.set(directory.first, index);
          this.#account(index.byteLength);
          return index;
        }
        index.add(this.#keysOf(entry), entry.slot, entry.end);
        slot = entry.end;
      }
    } catch (error) {
      if (!hasCode(error, 'EUCLEAN')) throw error;
    }
    if (this.#unindexed.size >= MAX_UNINDEXED) this.#unindexed.clear();
    this.#unindexed.add(directory.first);
    return undefined;
  }

  #account(bytes: number): void {
    this.#bytes += bytes;
    for (const first of this.#indexes.keys()) {
      if (this.#bytes <= this.#maxBytes) break;
      this.#drop(first);
    }
  }

  #drop(first: number): void {
    this.#bytes -= this.#indexes.get(first)?.byteLength ?? 0;
    this.#indexes.delete(first);
  }
}
