import { hasCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { BLOCK_SIZE } from './device.ts';

export const ABSENT = 0;
const CLEAN = 1;
export const DIRTY = 2;

/** An aligned run of blocks, each of them ABSENT, CLEAN or DIRTY. */
export class Line {
  start = 0;
  lastUse = 0;
  /** No block outside these is dirty. `dirtyEnd` is 0 when the line is not on its pool's list. */
  dirtyStart = 0;
  dirtyEnd = 0;
  readonly bytes: Uint8Array;
  readonly states: Uint8Array;
  readonly #views: (Uint8Array | undefined)[] = [];

  constructor(blocks: number) {
    this.bytes = new Uint8Array(blocks * BLOCK_SIZE);
    this.states = new Uint8Array(blocks);
  }

  view(from: number, to: number): Uint8Array {
    if (to > from + 1) return this.bytes.subarray(from * BLOCK_SIZE, to * BLOCK_SIZE);
    this.#views[from] ??= this.bytes.subarray(from * BLOCK_SIZE, to * BLOCK_SIZE);
    return this.#views[from];
  }
}

/** Where a pool's blocks come from and go to. */
export interface Backing {
  load(block: number, into: Uint8Array): Operation;
  store(block: number, data: Uint8Array): Operation;
}

/** A bounded set of lines. Neighbouring blocks lie side by side in memory, so a run moves in one device call. */
export class LinePool {
  readonly lineBlocks: number;
  #capacity = 1;
  readonly #backing: Backing;
  readonly #lines = new Map<number, Line>();
  #dirty: Line[] = [];
  #recent: Line | undefined;
  #uses = 0;

  /** Holds at most `blocks` blocks, in lines of at most `longestLine`. */
  constructor(backing: Backing, blocks: number, longestLine: number) {
    let lineBlocks = longestLine;
    while (lineBlocks > 1 && lineBlocks * 4 > blocks) lineBlocks /= 2;
    this.lineBlocks = lineBlocks;
    this.#backing = backing;
    this.resize(blocks);
  }

  /** Lines that no longer fit go when the next one is made. */
  resize(blocks: number): void {
    this.#capacity = Math.max(1, Math.floor(blocks / this.lineBlocks));
  }

  get dirty(): boolean {
    return this.#dirty.length > 0;
  }

  /** Unlike `find`, this does not count as a use. */
  has(block: number): boolean {
    return this.#lines.has(block - (block % this.lineBlocks));
  }

  isDirty(block: number): boolean {
    const index = block % this.lineBlocks;
    return this.#lines.get(block - index)?.states[index] === DIRTY;
  }

  /** The line that `block` belongs to, if it is here. */
  find(block: number): Line | undefined {
    const recent = this.#recent;
    if (recent && block >= recent.start && block < recent.start + this.lineBlocks) return recent;
    const line = this.#lines.get(block - (block % this.lineBlocks));
    if (line) {
      line.lastUse = ++this.#uses;
      this.#recent = line;
    }
    return line;
  }

  /** Makes a line for `block`, which has none, in place of the one unused for longest. */
  *allocate(block: number): Operation<Line> {
    let line: Line | undefined;
    while (this.#lines.size >= this.#capacity) {
      line = [...this.#lines.values()].reduce((oldest, held) =>
        held.lastUse < oldest.lastUse ? held : oldest,
      );
      if (line.dirtyEnd) yield* this.writeBack(line);
      this.#lines.delete(line.start);
      this.#recent = undefined;
      line.states.fill(ABSENT);
    }
    line ??= new Line(this.lineBlocks);
    line.start = block - (block % this.lineBlocks);
    line.lastUse = ++this.#uses;
    this.#lines.set(line.start, line);
    this.#recent = line;
    return line;
  }

  /**
   * Loads the absent block at `index` and its absent neighbours: `needed` in all, and up to `ahead` if the
   * blocks before it are here. So a reader that keeps going doubles its stride, and a random one wastes nothing.
   */
  *fill(line: Line, index: number, needed: number, ahead: number): Operation {
    const limit = Math.min(
      this.lineBlocks,
      index + Math.max(needed, Math.min(ahead, this.#history(line, index))),
    );
    let end = index + 1;
    while (end < limit && line.states[end] === ABSENT) end++;
    try {
      yield* this.#backing.load(line.start + index, line.view(index, end));
    } catch (error) {
      // A bad block that nobody asked for must not fail the read.
      if (end <= index + needed || !hasCode(error, 'EIO')) throw error;
      return yield* this.fill(line, index, needed, 0);
    }
    line.states.fill(CLEAN, index, end);
  }

  markDirty(line: Line, from: number, to: number): void {
    for (let index = from; index < to; index++) line.states[index] = DIRTY;
    if (!line.dirtyEnd) this.#dirty.push(line);
    line.dirtyStart = line.dirtyEnd ? Math.min(line.dirtyStart, from) : from;
    line.dirtyEnd = Math.max(line.dirtyEnd, to);
  }

  *writeBack(line: Line): Operation {
    const { states } = line;
    for (let from = line.dirtyStart; from < line.dirtyEnd; from++) {
      if (states[from] !== DIRTY) continue;
      let to = from + 1;
      while (to < states.length && states[to] === DIRTY) to++;
      yield* this.#backing.store(line.start + from, line.view(from, to));
      while (from < to) states[from++] = CLEAN;
    }
    line.dirtyEnd = 0;
    if (this.#dirty[0] === line) this.#dirty.shift();
    else this.#dirty.splice(this.#dirty.indexOf(line), 1);
  }

  flush(): Operation {
    return this.#dirty.length === 1 ? this.writeBack(this.#dirty[0]) : this.#writeBackAll();
  }

  *#writeBackAll(): Operation {
    while (this.#dirty.length > 0) yield* this.writeBack(this.#dirty[0]);
  }

  /** Forgets `count` blocks, changed or not, because they are about to be overwritten some other way. */
  drop(block: number, count: number): void {
    for (let start = block - (block % this.lineBlocks); start < block + count; start += this.lineBlocks) {
      this.#lines.get(start)?.states.fill(ABSENT, Math.max(0, block - start), block + count - start);
    }
  }

  dropClean(): void {
    for (const { states } of this.#lines.values()) {
      for (let index = 0; index < states.length; index++) if (states[index] === CLEAN) states[index] = ABSENT;
    }
  }

  /** How many blocks just before `index` are here. */
  #history(line: Line, index: number): number {
    let from = index;
    while (from > 0 && line.states[from - 1] !== ABSENT) from--;
    const before = from === 0 ? this.#lines.get(line.start - this.lineBlocks) : undefined;
    if (!before) return index - from;
    return index + this.lineBlocks - 1 - before.states.lastIndexOf(ABSENT);
  }
}
