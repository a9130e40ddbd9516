import { noData, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { NEVER_A_CRC, realign } from './alignment.ts';
import type { Outcome } from './command.ts';
import { copyBytes } from './copy.ts';
import { crc16 } from './crc16.ts';
import type { Link } from './link.ts';
import { BLOCK_FRAMING, FILLER, TOKEN } from './protocol.ts';

const LAST_ERROR_TOKEN = 0x1f;

/** Takes the blocks of one read command off the wire. All per-block work is plain calls, so none allocates. */
export class Receiver {
  /** The CRC that came with the last block. */
  crc = 0;
  readonly #link: Link;
  readonly #into: Uint8Array;
  readonly #size: number;
  #count: number;
  /** Blocks received whole and sound. */
  #done = 0;
  /** FILLER until the block in hand has begun. */
  #token = FILLER;
  /** Bytes of that block so far: filler before it has begun, then data and CRC. */
  #seen = 0;

  /** Will fill `into` with blocks of `size` bytes. */
  constructor(link: Link, into: Uint8Array, size: number) {
    this.#link = link;
    this.#into = into;
    this.#size = size;
    this.#count = into.length / size;
  }

  /** Stops early at a fault, or when someone else wants the bus. */
  *run(): Operation<Outcome> {
    const link = this.#link;
    const { clock, sharing } = link;
    let waitingFor = -1;
    let since = 0;
    let polls = 0;
    let late = false;
    while (this.#done < this.#count) {
      if (link.position < link.rx.length) {
        if (this.#token === FILLER) this.#findToken();
        else if (this.#takeData() && !this.#acceptBlock()) return this.#badBlock();
        continue;
      }
      if (sharing.wanted) {
        sharing.noteNeighbour();
        if (this.#token === FILLER && sharing.endsTurn(this.#done)) break;
        this.#count = Math.min(this.#count, Math.max(this.#done + 1, sharing.quota));
      }
      if (this.#token === FILLER) {
        if (waitingFor !== this.#done) {
          waitingFor = this.#done;
          since = clock.now();
          polls = 0;
        } else if (late) {
          return { blocksDone: this.#done, fault: noData(), needsRecovery: true };
        } else yield link.backOff(clock.now() - since, polls++);
        late = clock.now() - since >= link.settings.timeouts.read;
      }
      yield link.receive(this.#fetchLength());
    }
    return { blocksDone: this.#done };
  }

  /** No more than the read still needs: that wastes no time, and some cards mishandle a block begun in vain. */
  #fetchLength(): number {
    const { pacing, sharing, hz } = this.#link;
    const begun = this.#token !== FILLER;
    const framed = this.#size + BLOCK_FRAMING;
    let length =
      framed - (begun ? this.#seen + 1 : 0) + (this.#count - this.#done - 1) * (framed + pacing.gap);
    // The byte after a single block shows whether the card is still there.
    if (this.#count === 1) length++;
    if (this.#count === 1 && !begun && this.#size > 64) length += Math.max(pacing.latency - this.#seen, 0);
    const shared = pacing.sharedTransfer(hz);
    return Math.min(length, length > shared && sharing.hasNeighbour ? shared : pacing.maxTransfer);
  }

  #findToken(): void {
    const link = this.#link;
    const rx = link.rx;
    let at = link.position;
    // Some cards send one zero byte straight after the response. One bit late, a block can start like that too.
    const mayBeBlock = link.shift === 1 && (this.#size > 16 || rx[at + 1] < TOKEN.startBlock);
    if (rx[at] === 0 && this.#done + this.#seen === 0 && !mayBeBlock) at++;
    while (at < rx.length && rx[at] === FILLER) at++;
    this.#seen += at - link.position;
    if (at < rx.length) {
      link.pacing.noteGap(this.#done, this.#count, this.#seen);
      this.#token = rx[at++];
      this.#seen = 0;
    }
    link.position = at;
  }

  /** Returns true once the block and its CRC are in. */
  #takeData(): boolean {
    const link = this.#link;
    const length = Math.min(this.#size - this.#seen, link.rx.length - link.position);
    if (length <= 0) {
      this.crc = ((this.crc << 8) | link.rx[link.position++]) & 0xffff;
      return ++this.#seen === this.#size + 2;
    }
    copyBytes(link.rx, link.position, this.#into, this.#done * this.#size + this.#seen, length);
    link.position += length;
    this.#seen += length;
    return false;
  }

  #acceptBlock(): boolean {
    const { checksReads } = this.#link;
    const offset = this.#done * this.#size;
    // Any other token is an error report, or the start of a block that is some bits late. Only a CRC can tell.
    if (this.#token !== TOKEN.startBlock) {
      if (!checksReads) return false;
      this.crc = realign(this.#token, this.#into, offset, this.#size, this.crc);
    }
    if (checksReads && crc16(this.#into, offset, this.#size) !== this.crc) return false;
    if (this.#token !== TOKEN.startBlock) this.#link.workarounds.add('realignment');
    this.#done++;
    this.#token = FILLER;
    this.#seen = 0;
    return true;
  }

  #badBlock(): Outcome {
    const blocksDone = this.#done;
    if (this.#token === TOKEN.startBlock) {
      const advice = 'check the wiring and the supply, or try another card';
      return { blocksDone, fault: sdError('EIO', 'CRC error in a read', advice), wrongCrc: this.crc };
    }
    const advice = 'the block may be unreadable, or the card is out of step, which needs the CRC to be on';
    const fault = sdError('EIO', `bad read token 0x${this.#token.toString(16)}`, advice);
    // Only filler follows an error token. Anything else was a late block, or noise ahead of one yet to end.
    const rest = this.#into.subarray(blocksDone * this.#size + 1, (blocksDone + 1) * this.#size);
    const hasData = rest.some((byte) => byte !== FILLER);
    const wrongCrc = hasData && this.#link.checksReads && this.crc !== NEVER_A_CRC ? this.crc : undefined;
    return { blocksDone, fault, wrongCrc, needsRecovery: hasData || this.#token > LAST_ERROR_TOKEN };
  }
}
