import type { Operation } from '../io/operation.ts';
import { DirectoryIndex } from './directory-index.ts';
import { DirectoryScan, type EntryReader } from './directory-scan.ts';
import type { Entry } from './entry.ts';
import { trimName } from './names.ts';

const MAX_UNINDEXED = 64;

/** What a search needs of a format. `Layout` describes each of these. */
interface DirectoryFormat extends EntryReader {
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
 * Finds names and free slots. It reads each directory once, into an index. One that is too large for
 * `maxBytes` is read from its start each time.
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

  /** Finds a name in any case. Fails if the name may be in a part of the directory that cannot be read. */
  *find(directory: Entry, name: string): Operation<Entry | undefined> {
    const key = this.#format.nameKey(name);
    const known = this.#use(directory);
    const source = known ?? (yield* this.#build(directory)) ?? new DirectoryScan(this.#format, directory);
    const candidates = source instanceof DirectoryIndex ? source.candidates(key) : [];
    let similar: Entry | undefined;
    while (source instanceof DirectoryScan || candidates.length > 0) {
      const entry: Entry | undefined = yield* source instanceof DirectoryScan
        ? source.next()
        : this.#format.readEntry(directory, candidates.shift() as number);
      if (!entry && candidates.length === 0) break;
      if (!entry || !this.#keysOf(entry).includes(key)) continue;
      // A PC may hold apart names that we take for one, such as two spellings of an accent.
      if (entry.name === name) return entry;
      if (!similar || isCloser(entry, similar, name)) similar = entry;
    }
    if (similar || !source.unread) return similar;
    if (!known) throw source.unread;
    // The fault may have passed.
    this.#drop(directory.first);
    return yield* this.find(directory, name);
  }

  /**
   * Returns the start of the first `count` slots that no entry takes; they may lie past the directory's end.
   * What a power cut left of an entry counts as free, and so is overwritten before it can be mistaken for more.
   */
  *findGap(directory: Entry, count: number, from = 0): Operation<number> {
    const format = this.#format;
    const index = from ? undefined : (this.#use(directory) ?? (yield* this.#build(directory)));
    if (index && !index.unread) return index.findGap(count, (slot) => format.placeInGap(slot, count));
    const scan = new DirectoryScan(format, directory);
    for (let slot = from; ; ) {
      const entry = yield* scan.next();
      if (scan.unread) throw scan.unread;
      slot = format.placeInGap(slot, count);
      if (!entry || entry.slot - slot >= count) return slot;
      slot = Math.max(from, entry.end);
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
    for (const scan = new DirectoryScan(this.#format, directory); index.byteLength <= this.#maxBytes; ) {
      const entry = yield* scan.next();
      if (!entry) {
        index.unread = scan.unread;
        this.#indexes.set(directory.first, index);
        this.#account(index.byteLength);
        return index;
      }
      index.add(this.#keysOf(entry), entry.slot, entry.end);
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
