import { BLOCK_SIZE } from '../block/device.ts';
import { hasCode, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { Card } from './card.ts';
import type { Registers } from './registers.ts';
import type { CardSettings } from './settings.ts';
import { start } from './start.ts';

/**
 * Who last started a card on each chip select. A new card answers nobody until it is started, which is how
 * a swap is noticed; one that somebody else has started answers as if nothing had happened.
 */
const starters = new WeakMap<object, symbol>();

/** No hand changes a card faster than this. */
const QUICKEST_SWAP_MS = 250;
/** A socket counts as empty after this long. The first time, its card may only just have got power. */
const SILENCE_MS = 100;
const FIRST_SILENCE_MS = 500;
const VERIFY_BLOCKS = 128;

/** A socket that is meant to hold one particular card, which may be pulled and put back. */
export class Socket {
  readonly card: Card;
  /** Of the card that was there first. */
  registers!: Registers;
  /** Counts the times that the card was started. Between two of them, anything may have happened to it. */
  starts = 0;
  readonly #settings: CardSettings;
  readonly #name = Symbol('socket');
  #readBack?: Uint8Array;

  constructor(settings: CardSettings) {
    this.#settings = settings;
    this.card = new Card(settings, () => this.#checkDetect());
  }

  get readOnly(): boolean {
    const { permanentWriteProtect, temporaryWriteProtect } = this.registers.csd;
    return permanentWriteProtect || temporaryWriteProtect || this.#settings.writeProtect?.() === true;
  }

  /** Starts whatever is in the socket, and refuses it if it is not the card that was there first. */
  *start(): Operation {
    const card = this.card;
    this.#checkDetect();
    const usualMs = starters.has(this.#settings.identity) ? SILENCE_MS : FIRST_SILENCE_MS;
    starters.set(this.#settings.identity, this.#name);
    try {
      const registers = yield* start(card, this.#settings.silenceMs ?? usualMs);
      this.#checkSameCard(registers);
      this.registers = registers;
      this.starts++;
    } catch (error) {
      card.lost = true;
      if (error instanceof Error && Object.isExtensible(error)) Object.assign(error, { step: card.step });
      throw error;
    }
  }

  /** Runs `job`. If the card has been out, starts it again first; the job must be safe to repeat. */
  *restarting(job: () => Operation): Operation {
    if (!this.#isLost()) {
      try {
        return yield* job();
      } catch (error) {
        if (!hasCode(error, 'ENOMEDIUM')) throw error;
      }
    }
    yield* this.start();
    yield* job();
  }

  /** Fails if the card has been out since its start number `starts`. */
  checkUnmoved(starts: number): void {
    if (!this.#isLost() && starts === this.starts) return;
    throw sdError('ENOMEDIUM', 'the card has been out of its socket', 'put it back and try again');
  }

  /** Judges without using the bus. False is no proof: a card is only seen to be there when it answers. */
  mayHaveMoved(starts: number): boolean {
    const { clock, cardDetect, identity } = this.#settings;
    if (this.card.lost || starts !== this.starts || starters.get(identity) !== this.#name) return true;
    return clock.now() - this.card.answeredAt > QUICKEST_SWAP_MS || cardDetect?.() === false;
  }

  *write(block: number, data: Uint8Array): Operation {
    this.#checkWritable();
    yield* this.card.write(block, data);
    if (this.#settings.verify) yield* this.#verify(block, data);
  }

  *erase(block: number, count: number): Operation {
    this.#checkWritable();
    yield* this.card.erase(block, count);
  }

  /** Fails unless the card gives back `data`. */
  *#verify(block: number, data: Uint8Array): Operation {
    this.#readBack ??= new Uint8Array(VERIFY_BLOCKS * BLOCK_SIZE);
    for (let offset = 0; offset < data.length; offset += this.#readBack.length) {
      const stored = this.#readBack.subarray(0, data.length - offset);
      yield* this.card.read(block + offset / BLOCK_SIZE, stored);
      const at = stored.findIndex((byte, i) => byte !== data[offset + i]);
      if (at < 0) continue;
      const what = `block ${block + Math.floor((offset + at) / BLOCK_SIZE)} reads back differently`;
      throw sdError('EIO', what, 'the card is worn out or counterfeit: replace it');
    }
  }

  #isLost(): boolean {
    this.#checkDetect();
    if (starters.get(this.#settings.identity) !== this.#name) this.card.lost = true;
    return this.card.lost;
  }

  #checkDetect(): void {
    if (this.#settings.cardDetect?.() !== false) return;
    this.card.lost = true;
    this.card.mayProgramUntil = Number.NEGATIVE_INFINITY;
    throw sdError(
      'ENOMEDIUM',
      'the card-detect input shows no card',
      "insert one, or check the input's polarity",
    );
  }

  #checkSameCard({ cid, csd }: Registers): void {
    const first = this.registers;
    if (!first || (cid.raw === first.cid.raw && csd.blockCount === first.csd.blockCount)) return;
    throw sdError('ESTALE', 'another card is in the socket', 'put the first one back, or open this one anew');
  }

  #checkWritable(): void {
    if (!this.readOnly) return;
    const bySwitch = this.#settings.writeProtect?.();
    const advice = bySwitch ? 'move the switch on its side' : 'it says so itself, as worn cards do';
    throw sdError('EROFS', 'the card is write-protected', advice);
  }
}
