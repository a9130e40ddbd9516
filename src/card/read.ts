import { BLOCK_SIZE } from '../block/device.ts';
import type { Operation } from '../io/operation.ts';
import { COMMAND_BUSY_MS, checkStatus, type Outcome, sendCommand, tryCommand } from './command.ts';
import type { Link } from './link.ts';
import { R1, READ_MULTIPLE_BLOCK, READ_SINGLE_BLOCK, STOP_TRANSMISSION } from './protocol.ts';
import { Receiver } from './receiver.ts';

/** A card that read ahead may set these in its answer to CMD12. */
const HARMLESS_AT_STOP = R1.parameterError | R1.addressError;

/** One attempt to fill `into`, with one read command. */
export function* readBlocks(link: Link, block: number, into: Uint8Array): Operation<Outcome> {
  const multiple = into.length > BLOCK_SIZE;
  const command = yield* tryCommand(
    link,
    multiple ? READ_MULTIPLE_BLOCK : READ_SINGLE_BLOCK,
    link.address(block),
  );
  if (command.fault) return command;
  const receiver = new Receiver(link, into, BLOCK_SIZE);
  const received = yield* receiver.run();
  if (multiple) {
    const { r1 } = yield* sendCommand(link, STOP_TRANSMISSION);
    // A card that missed the command sends on, and blocks of zeros pass for its answer and for busy.
    const stopped = !(r1 & ~HARMLESS_AT_STOP) && (yield* link.waitReady(COMMAND_BUSY_MS));
    // If the card has gone, the recovery finds that out, and fails the whole read.
    if (!stopped) return { ...received, needsRecovery: true };
  } else if (!received.fault && (receiver.crc === 0xffff || (yield* link.nextByte()) === 0)) {
    // What a stuck line gives. Zeros even have the right CRC, so only an answer proves the block real.
    const status = yield* checkStatus(link);
    if (status.fault) return status;
  }
  return received;
}

/**
 * One attempt to read a register that comes as a data block. Some cards send no true CRC with one, so bytes
 * that fail it and read the same again are taken, with `wrongCrc` set.
 */
export function* readRegister(link: Link, index: number, into: Uint8Array, argument = 0): Operation<Outcome> {
  const first = yield* readOnce(link, index, into, argument);
  if (first.wrongCrc === undefined) return first;
  const before = into.slice();
  const second = yield* readOnce(link, index, into, argument);
  const same = second.wrongCrc !== undefined && into.every((byte, i) => byte === before[i]);
  return same ? { blocksDone: 1, wrongCrc: second.wrongCrc } : second;
}

function* readOnce(link: Link, index: number, into: Uint8Array, argument: number): Operation<Outcome> {
  const command = yield* tryCommand(link, index, argument);
  return command.fault ? command : yield* new Receiver(link, into, into.length).run();
}
