import { randomBytes } from 'node:crypto';
import { type BlockDevice, mount, type SdCard, type Volume } from 'sdcard-fs';
import { type OpenTarget, openTarget } from '../src/cli/target/open.ts';
import type { Target } from '../src/cli/target/parse.ts';

/** What the report tells of a card, from either API. */
export type CardFacts = Pick<
  SdCard,
  'type' | 'blockCount' | 'cid' | 'csd' | 'ocr' | 'scr' | 'hz' | 'crc' | 'retries'
>;

export interface Check {
  name: string;
  /** Why the check does not apply, if it does not. */
  skip?(session: Session): string | undefined;
  /** Throws on failure. May return a figure for the report. */
  run(session: Session): Promise<unknown>;
}

/** The card under test, and what the suite has put on it. */
export class Session {
  readonly target: Target;
  readonly rawAllowed: boolean;
  /** Everything that the suite writes is under this directory. */
  readonly scratch = `/sdcard-fs-test-${randomBytes(3).toString('hex')}`;
  /** True from the first attempt to make that directory until it is gone. */
  scratchExists = false;
  /** The content that each file should have, by its full path. */
  readonly files = new Map<string, Buffer>();
  /** The names in the root directory before the suite began. */
  rootNames: string[] = [];
  /** The card at each of its starts. */
  readonly cards: CardFacts[] = [];
  #opened: OpenTarget | undefined;
  #volume: Volume | undefined;

  constructor(target: Target, rawAllowed: boolean) {
    this.target = target;
    this.rawAllowed = rawAllowed;
  }

  /** Enough to time a transfer, and little enough for the link. */
  get largeBytes(): number {
    return this.target.kind === 'serial' ? 16 * 1024 : 1024 * 1024;
  }

  get card(): SdCard | undefined {
    return this.#opened?.card;
  }

  async device(): Promise<BlockDevice> {
    if (!this.#opened) {
      this.#opened = await openTarget(this.target);
      if (this.#opened.card) this.cards.push(this.#opened.card);
    }
    return this.#opened.device;
  }

  async volume(): Promise<Volume> {
    this.#volume ??= await mount(await this.device());
    return this.#volume;
  }

  path(name: string): string {
    return `${this.scratch}/${name}`;
  }

  /** Drops every cache, so that what is read next comes from the card. */
  async unmount(): Promise<void> {
    const volume = this.#volume;
    this.#volume = undefined;
    await volume?.close();
  }

  async close(): Promise<void> {
    const opened = this.#opened;
    this.#opened = undefined;
    await this.unmount().finally(() => opened?.close());
  }
}

export function requireSame(what: string, actual: Uint8Array, expected: Uint8Array): void {
  if (Buffer.compare(actual, expected) === 0) return;
  if (actual.length !== expected.length) {
    throw new Error(`${what} has ${actual.length} bytes, and should have ${expected.length}`);
  }
  const at = actual.findIndex((byte, i) => byte !== expected[i]);
  throw new Error(`${what} differs from byte ${at} on`);
}

export function requireNames(what: string, actual: string[], expected: string[]): void {
  const missing = expected.filter((name) => !actual.includes(name)).length;
  if (missing === 0 && actual.length === expected.length) return;
  // Counts only: the report is meant to be made public, and the user's file names are not.
  throw new Error(`${what} lists ${actual.length} names for ${expected.length}, and lacks ${missing}`);
}

/** Runs `transfer`, and returns its rate as text. */
export async function rateOf(bytes: number, transfer: () => Promise<unknown>): Promise<string> {
  const start = performance.now();
  await transfer();
  return `${(bytes / (performance.now() - start)).toFixed(1)} kB/s`;
}
