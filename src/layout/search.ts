import type { Operation } from '../io/operation.ts';
import { type DirectoryFilter, OVERHEAD_BYTES, SEGMENT_SLOTS } from './directory-filter.ts';
import { DirectoryIndex } from './directory-index.ts';
import { DirectoryScan, type EntryReader } from './directory-scan.ts';
import { type Entry, SLOTS_PER_BLOCK } from './entry.ts';
import { IndexStore, type Known } from './index-store.ts';
import { trimName } from './names.ts';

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

/** One search for a name, and the best that it has found. */
interface Query {
  name: string;
  key: string;
  /** Any entry that answers to the name will do. */
  takesAny: boolean;
  found: Entry | undefined;
  /** Why a part of the directory that may hold the name could not be read. */
  unread: unknown;
}

/**
 * Finds names and free slots. It reads each directory once, into an index that says where each name is. Where
 * `maxBytes` is too little for that, a filter says which segments of the directory are worth reading.
 */
export class DirectorySearch {
  readonly indexes: IndexStore;
  readonly #format: DirectoryFormat;

  constructor(format: DirectoryFormat, maxBytes: number) {
    this.#format = format;
    this.indexes = new IndexStore(maxBytes);
  }

  forgetAll(): void {
    this.indexes.clear();
  }

  /** Finds a name in any case. Fails if the name may be in a part of the directory that cannot be read. */
  *find(directory: Entry, name: string, takesAny = false): Operation<Entry | undefined> {
    const key = this.#format.nameKey(name);
    const query: Query = { name, key, takesAny, found: undefined, unread: undefined };
    const earlier = this.#use(directory);
    const known = earlier ?? (yield* this.#build(directory));
    if (!known) {
      yield* this.#readNames(query, new DirectoryScan(this.#format, directory));
    } else if (known.names instanceof DirectoryIndex) {
      for (const slot of known.names.candidates(key)) {
        const entry = yield* this.#format.readEntry(directory, slot);
        if (entry && this.#keysOf(entry).includes(key) && offer(query, entry)) break;
      }
    } else {
      known.wasted += yield* this.#readSegments(query, directory, known.names);
    }
    const unread = query.unread ?? known?.unread;
    if (query.found || !unread) return query.found;
    if (!earlier?.unread) throw unread;
    // The fault may have passed.
    this.forget(directory);
    return yield* this.find(directory, name, takesAny);
  }

  /** Never false for a name that is there. It believes a hash, which saves reading the entry. */
  *mayHold(directory: Entry, name: string): Operation<boolean> {
    const known = this.#use(directory);
    if (known?.names instanceof DirectoryIndex && !known.unread)
      return known.names.candidates(this.#format.nameKey(name)).length > 0;
    return (yield* this.find(directory, name, true)) !== undefined;
  }

  /**
   * Returns the start of the first `count` slots that no entry takes; they may lie past the directory's end.
   * What a power cut left of an entry counts as free, and so is overwritten before it can be mistaken for more.
   */
  *findGap(directory: Entry, count: number, from = 0): Operation<number> {
    const format = this.#format;
    const known = from ? undefined : (this.#use(directory) ?? (yield* this.#build(directory)));
    if (!known || known.unread)
      return yield* this.#readToGap(new DirectoryScan(format, directory), count, from);
    const { names } = known;
    if (names instanceof DirectoryIndex)
      return names.findGap(count, (slot) => format.placeInGap(slot, count));
    for (let segment = names.segmentWithGap(count); segment >= 0; segment = names.segmentWithGap(count)) {
      const [start, end] = names.bounds(segment);
      // A gap that starts in the segment may go on past it.
      const scan = new DirectoryScan(format, directory, start, end + SLOTS_PER_BLOCK + count);
      const slot = yield* this.#readToGap(scan, count, start, end);
      if (slot >= 0) return slot;
      names.lacksGap(segment, count);
    }
    return format.placeInGap(names.end, count);
  }

  /** To be called, like `removed`, as soon as the cache holds the change. */
  added(entry: Entry): void {
    const { directory } = entry;
    const known = directory && this.indexes.peek(directory.first);
    if (!known) return;
    // It may have grown for this entry.
    known.reach = reachOf(directory);
    known.names.add(this.#keysOf(entry), entry.slot, entry.end);
    this.indexes.keep(directory.first, known);
  }

  removed(entry: Entry): void {
    const known = entry.directory && this.indexes.peek(entry.directory.first);
    known?.names.remove(this.#keysOf(entry), entry.slot, entry.end);
  }

  /** The directory's clusters are about to be freed. */
  forget(directory: Entry): void {
    this.indexes.drop(directory.first);
  }

  #keysOf(entry: Entry): string[] {
    if (entry.internal) return [];
    const key = this.#format.nameKey(entry.name);
    return entry.alias ? [key, this.#format.nameKey(entry.alias)] : [key];
  }

  #use(directory: Entry): Known | undefined {
    const known = this.indexes.use(directory.first);
    // An empty or damaged entry may name another directory's first cluster. Its index would hide files there.
    if (!known || known.reach === reachOf(directory)) return known;
    this.forget(directory);
    return undefined;
  }

  *#build(directory: Entry): Operation<Known | undefined> {
    const { indexes } = this;
    if (indexes.maxBytes < 2 * OVERHEAD_BYTES) return undefined;
    const names = new DirectoryIndex();
    const known: Known = {
      names,
      reach: reachOf(directory),
      unread: undefined,
      wasted: 0,
      lastUse: 0,
      bytes: 0,
    };
    const scan = new DirectoryScan(this.#format, directory);
    try {
      for (let entry = yield* scan.next(); entry; entry = yield* scan.next()) {
        known.names.add(this.#keysOf(entry), entry.slot, entry.end);
        if (entry.end > SEGMENT_SLOTS) indexes.keep(directory.first, known);
      }
    } catch (error) {
      this.forget(directory);
      throw error;
    }
    known.unread = scan.unread;
    indexes.keep(directory.first, known);
    return known;
  }

  /** Reads the segments that may hold the name. Returns how many slots it has read in vain. */
  *#readSegments(query: Query, directory: Entry, filter: DirectoryFilter): Operation<number> {
    let wasted = 0;
    for (const segment of filter.segmentsWith(query.key)) {
      const scan = new DirectoryScan(this.#format, directory, ...filter.bounds(segment));
      const keys: string[] = [];
      if (yield* this.#readNames(query, scan, keys)) break;
      if (!scan.unread && !scan.damage) filter.setNames(segment, keys);
      if (!keys.includes(query.key)) wasted += SEGMENT_SLOTS;
    }
    return wasted;
  }

  /** Returns true if the scan ends the search. */
  *#readNames(query: Query, scan: DirectoryScan, seen?: string[]): Operation<boolean> {
    for (let entry = yield* scan.next(); entry && entry.slot < scan.limit; entry = yield* scan.next()) {
      const keys = this.#keysOf(entry);
      if (keys.includes(query.key) && offer(query, entry)) return true;
      seen?.push(...keys);
    }
    query.unread ??= scan.unread;
    return false;
  }

  /** The first gap that starts from `from` up to `to`, or -1. */
  *#readToGap(scan: DirectoryScan, count: number, from: number, to = scan.limit): Operation<number> {
    for (let slot = from; slot < to; ) {
      const entry = yield* scan.next();
      if (scan.unread) throw scan.unread;
      slot = this.#format.placeInGap(slot, count);
      if (!entry || entry.slot - slot >= count) return slot;
      slot = Math.max(from, entry.end);
    }
    return -1;
  }
}

/** Takes an entry that answers to the name. Returns true if no other can be better. */
function offer(query: Query, entry: Entry): boolean {
  // A PC may hold apart names that we take for one, such as two spellings of an accent.
  const isBest = query.takesAny || entry.name === query.name;
  if (isBest || !query.found || isCloser(entry, query.found, query.name)) query.found = entry;
  return isBest;
}
