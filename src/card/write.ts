import { BLOCK_SIZE } from '../block/device.ts';
import { sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { type DataResponse, readDataResponse } from './alignment.ts';
import { checkStatus, type Outcome, sendCommand, tryCommand } from './command.ts';
import { copyBytes } from './copy.ts';
import { crc16 } from './crc16.ts';
import type { Link } from './link.ts';
import { type BusyWindow, bytesIn } from './pacing.ts';
import {
  BLOCK_FRAMING,
  BUSY_WINDOW,
  CRC_ON_OFF,
  ERASE,
  ERASE_WR_BLK_END_ADDR,
  ERASE_WR_BLK_START_ADDR,
  FILLER,
  SEND_NUM_WR_BLOCKS,
  STOP_TRANSMISSION,
  TOKEN,
  WRITE_BLOCK,
  WRITE_MULTIPLE_BLOCK,
} from './protocol.ts';
import { readBlocks, readRegister } from './read.ts';

const FRAMED_BLOCK = BLOCK_SIZE + BLOCK_FRAMING;
/** A busy window up to this long costs a waiting neighbour less than another call would. */
const BRIEF_WINDOW = 256;
/** The event loop is offered a turn after about 1.3 ms on the wire. */
const HZ_FOR_EACH_BLOCK_BETWEEN_YIELDS = 3_125_000;

interface Sent {
  accepted: number;
  /** The worst answer that any block had. */
  response: DataResponse;
}

/** One attempt to store `data`, with one write command. */
export function* writeBlocks(link: Link, block: number, data: Uint8Array): Operation<Outcome> {
  const multiple = data.length > BLOCK_SIZE;
  const command = yield* tryCommand(link, multiple ? WRITE_MULTIPLE_BLOCK : WRITE_BLOCK, link.address(block));
  if (command.fault) return command;
  const handovers = link.handovers;
  const { accepted, response } = yield* sendBlocks(link, data);
  const rejected = response === 'rejected';
  const interrupted = multiple && link.handovers > handovers;
  const stop = () => endWrite(link, multiple, rejected);
  // Accepted only means received. The status says whether the blocks were programmed.
  const status = yield* statusAfterBusy(link, handovers, link.settings.timeouts.write, stop);
  if (status.fault) return status;
  if (accepted === 0) return refusedAfter(0);
  // An answer that went missing took its error bits with it, and a deselect may have cost a card its block.
  if (response === 'accepted' && !status.askedAgain && !interrupted) return { blocksDone: accepted };

  // A rejection may be the first news of a block that was accepted earlier. Only the card's own count can tell.
  const written = yield* countWritten(link, accepted);
  if (written.fault) return written;
  if (rejected) return refusedAfter(written.blocksDone);
  if (written.blocksDone === accepted) return written;
  return yield* readBack(link, block, data.subarray(0, accepted * BLOCK_SIZE));
}

/** How many of the `accepted` blocks the card says that it stored: none, if it cannot count. */
function* countWritten(link: Link, accepted: number): Operation<Outcome> {
  const register = new Uint8Array(4);
  const read = yield* readRegister(link, SEND_NUM_WR_BLOCKS, register);
  if (read.fault && !read.unsupported && read.fault.code !== 'ETIMEDOUT') return read;
  const count = new DataView(register.buffer).getUint32(0);
  // Noise can hide the acceptance of one block. A count beyond that is not one of blocks.
  if (!read.fault && count <= accepted + 1) {
    link.workarounds.delete('no-written-count');
    return { blocksDone: Math.min(count, accepted) };
  }
  link.workarounds.add('no-written-count');
  // This takes up an "illegal command" that would linger into the next answer.
  return yield* checkStatus(link);
}

/** Finds out how much of a write was stored, where the card's count leaves that open. */
function* readBack(link: Link, block: number, data: Uint8Array): Operation<Outcome> {
  const stored = new Uint8Array(BLOCK_SIZE);
  const count = data.length / BLOCK_SIZE;
  for (let blocksDone = 0; blocksDone < count; blocksDone++) {
    if (link.sharing.wanted) yield* link.reselect();
    const read = yield* readBlocks(link, block + blocksDone, stored);
    if (read.fault) return { ...read, blocksDone };
    if (stored.some((byte, i) => byte !== data[blocksDone * BLOCK_SIZE + i])) return refusedAfter(blocksDone);
  }
  return { blocksDone: count };
}

/**
 * Ends a write with `stop`, and gets the status. Some cards give it only after a deselect. Others hide busy
 * once they have been deselected, so after a handover silence may last for all of `ms`.
 */
function* statusAfterBusy(
  link: Link,
  handoversBefore: number,
  ms: number,
  stop?: () => Operation,
): Operation<Outcome & { askedAgain?: boolean }> {
  const since = link.clock.now();
  for (let polls = 0; ; polls++) {
    const late = link.clock.now() - since >= ms;
    if (stop && (polls === 0 || link.handovers > handoversBefore)) yield* stop();
    if (link.workarounds.has('deselect-after-write')) yield* link.reselect();
    const status = yield* checkStatus(link);
    const mayHideBusy = link.handovers > handoversBefore;
    if (!status.needsRecovery) {
      if (polls === 0) return status;
      link.workarounds.add(mayHideBusy && polls > 1 ? 'poll-after-deselect' : 'deselect-after-write');
      return { ...status, askedAgain: true };
    }
    if (polls > 0 && (late || !mayHideBusy)) return status;
    yield* link.reselect(link.clock.now() - since, polls);
  }
}

function refusedAfter(blocksDone: number): Outcome {
  const advice = 'check the wiring and the supply, or try another card';
  return { blocksDone, fault: sdError('EIO', 'card refused a block', advice) };
}

/**
 * Sends each block to a card that was seen ready, and waits until it is programmed. Stops early at a
 * rejection, or when someone else wants the bus.
 */
function* sendBlocks(link: Link, data: Uint8Array): Operation<Sent> {
  const count = data.length / BLOCK_SIZE;
  const window = count > 1 ? link.pacing.streamBusy : link.pacing.singleBusy;
  const blocksBetweenYields = Math.ceil(link.hz / HZ_FOR_EACH_BLOCK_BETWEEN_YIELDS);
  const sent: Sent = { accepted: 0, response: 'accepted' };
  yield* link.expectReady();
  const handovers = link.handovers;
  do {
    const start = sent.accepted * BLOCK_SIZE;
    const tx = link.prepare(FRAMED_BLOCK + windowLength(link, window));
    tx[0] = count > 1 ? TOKEN.startMultipleWrite : TOKEN.startBlock;
    copyBytes(data, start, tx, 1, BLOCK_SIZE);
    if (link.settings.crc) {
      const crc = crc16(data, start, BLOCK_SIZE);
      tx[FRAMED_BLOCK - 2] = crc >> 8;
      tx[FRAMED_BLOCK - 1] = crc;
    }
    // Each yield allocates, so a port that answers at once gets one only now and then.
    const pending = link.send();
    if (pending || (sent.accepted + 1) % blocksBetweenYields === 0) yield pending;

    const response = readDataResponse(link.rx, FRAMED_BLOCK);
    if (response !== 'accepted') sent.response = response;
    if (response !== 'rejected') sent.accepted++;
    link.position = FRAMED_BLOCK + 4;
    if (link.seenReady) window.noteHit(readyAt(link) - FRAMED_BLOCK);
    else yield* waitBeyond(link, window, FRAMED_BLOCK);
    // A card that took a deselect for the end of the write would take the next block for commands.
    if (response === 'rejected' || link.handovers > handovers) break;
  } while (sent.accepted < count && !link.sharing.endsTurn(sent.accepted));
  return sent;
}

/** Leaves a card that has been seen ready listening for commands. */
function* endWrite(link: Link, multiple: boolean, rejected: boolean): Operation {
  if (multiple) yield* sendStopToken(link);
  if (!rejected) return;
  if (multiple) {
    // The specification ends a failed write with the stop token in one place, and with CMD12 in another.
    yield* sendCommand(link, STOP_TRANSMISSION);
    yield* link.expectReady();
  }
  // A card that missed its token has taken the block for commands, and one of them may have turned the CRC off.
  if (link.settings.crc && !link.workarounds.has('no-write-crc')) yield* sendCommand(link, CRC_ON_OFF, 1);
}

function* sendStopToken(link: Link): Operation {
  const window = link.pacing.stopBusy;
  link.prepare(1 + windowLength(link, window))[0] = TOKEN.stopTran;
  yield link.send();
  // Busy may start a byte late.
  link.position = 2;
  if (link.seenReady) window.noteHit(readyAt(link) - 1);
  else yield* waitBeyond(link, window, 1);
}

function windowLength(link: Link, window: BusyWindow): number {
  if (window.length > BRIEF_WINDOW && link.sharing.wanted) return BUSY_WINDOW;
  return Math.min(window.length, link.pacing.longestWindow(link.hz));
}

/** How much of the last transfer it took to see the card ready. */
function readyAt({ rx, position }: Link): number {
  let at = rx.length - 1;
  while (at > position && rx[at - 1] === FILLER) at--;
  return at + 1;
}

/** Waits for a card that has outlasted its window, which began at `start` in the last transfer. */
function* waitBeyond(link: Link, window: BusyWindow, start: number): Operation {
  const tried = link.rx.length - start;
  const since = link.clock.now();
  yield link.receive(BUSY_WINDOW);
  const nearly = link.seenReady;
  yield* link.expectReady();
  window.noteMiss(tried, bytesIn(link.clock.now() - since, link.hz), nearly);
}

/** One attempt to erase the blocks from `first` to `last`. */
export function* eraseBlocks(link: Link, first: number, last: number): Operation<Outcome> {
  let command = yield* tryCommand(link, ERASE_WR_BLK_START_ADDR, link.address(first));
  if (!command.fault) command = yield* tryCommand(link, ERASE_WR_BLK_END_ADDR, link.address(last));
  if (!command.fault) command = yield* tryCommand(link, ERASE);
  if (command.fault) return command;
  // Busy may start a byte late, so the command's own window is no proof of readiness.
  link.position = link.rx.length;
  const { handovers, settings } = link;
  yield* link.expectReady(settings.timeouts.erase);
  return yield* statusAfterBusy(link, handovers, settings.timeouts.erase);
}
