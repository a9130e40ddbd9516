import { BLOCK_BYTES } from '../store/store.ts';
import { R1, STATUS } from './codes.ts';
import { Reading } from './reading.ts';
import { goIdle, readOcr, sendInterfaceCondition, sendOperatingCondition, switchCrc } from './start-up.ts';
import type { CardState } from './state.ts';
import { Writing } from './writing.ts';

/** `when` is the least that the card must be: 'idle' works always, and 'unlocked' also needs it ready. */
interface Command {
  when: 'idle' | 'ready' | 'unlocked';
  run(state: CardState, argument: number): void;
}

const COMMANDS: Record<string, Command | undefined> = {
  CMD0: { when: 'idle', run: goIdle },
  CMD1: { when: 'idle', run: sendOperatingCondition },
  CMD6: { when: 'unlocked', run: switchFunction },
  CMD8: { when: 'idle', run: sendInterfaceCondition },
  CMD9: { when: 'ready', run: (state) => sendIdentity(state, csdOf(state)) },
  CMD10: { when: 'ready', run: (state) => sendIdentity(state, state.hardware.registers.cid()) },
  CMD13: { when: 'ready', run: sendStatusAlone },
  CMD16: { when: 'ready', run: setBlockLength },
  CMD17: { when: 'unlocked', run: (state, address) => read(state, address, false) },
  CMD18: { when: 'unlocked', run: (state, address) => read(state, address, true) },
  CMD24: { when: 'unlocked', run: (state, address) => write(state, address, false) },
  CMD25: { when: 'unlocked', run: (state, address) => write(state, address, true) },
  CMD32: { when: 'unlocked', run: (state, address) => markErase(state, address, 'eraseFirst') },
  CMD33: { when: 'unlocked', run: (state, address) => markErase(state, address, 'eraseLast') },
  CMD38: { when: 'unlocked', run: erase },
  CMD55: { when: 'idle', run: expectApplicationCommand },
  CMD58: { when: 'idle', run: readOcr },
  CMD59: { when: 'idle', run: switchCrc },
  ACMD13: { when: 'unlocked', run: sendSdStatus },
  ACMD22: { when: 'unlocked', run: sendWrittenCount },
  ACMD23: { when: 'unlocked', run: setPreEraseCount },
  ACMD41: { when: 'idle', run: sendOperatingCondition },
  ACMD42: { when: 'ready', run: (state) => state.respond(0) },
  ACMD51: { when: 'unlocked', run: sendScr },
};

const KEEP_ERASE_RANGE = ['CMD13', 'CMD32', 'CMD33', 'CMD38'];

/** After CMD55, a number that is no application command is the ordinary one. */
export function commandName(state: CardState, index: number): string {
  return state.session.application && COMMANDS[`ACMD${index}`] ? `ACMD${index}` : `CMD${index}`;
}

export function runCommand(state: CardState, name: string, argument: number): void {
  const { session, hardware } = state;
  const command = COMMANDS[name];
  const allowed =
    command?.when === 'idle' || (session.ready && (command?.when === 'ready' || !hardware.locked));
  if (!KEEP_ERASE_RANGE.includes(name)) session.eraseFirst = session.eraseLast = undefined;
  if (command && allowed && !isRefused(state, name)) command.run(state, argument);
  else state.respond(R1.illegalCommand);
}

function isRefused({ hardware: { quirks } }: CardState, name: string): boolean {
  if (name === 'ACMD22' && quirks.use('noWrittenCount')) return true;
  if (name === 'ACMD51' && quirks.use('refusesScr')) return true;
  if (name === 'CMD25' && quirks.use('refusesMultipleWrite') === 'illegal') return true;
  return quirks.lists('illegalCommands', name);
}

function expectApplicationCommand(state: CardState): void {
  state.session.application = true;
  state.respond(0);
}

function csdOf({ hardware, session }: CardState): Uint8Array {
  return hardware.registers.csd(session.highSpeed, hardware.writeProtected);
}

function sendIdentity(state: CardState, register: Uint8Array): void {
  state.respond(0);
  if (state.hardware.quirks.use('zeroBeforeRegister')) state.output.push(0);
  state.reading = new Reading(state, { register });
}

function sendRegister(state: CardState, register: Uint8Array): void {
  state.respond(0);
  state.reading = new Reading(state, { register });
}

function sendScr(state: CardState): void {
  sendRegister(state, state.hardware.registers.scr(state.hardware.erasesToOnes));
}

function sendStatus(state: CardState): void {
  state.respond(0, state.session.status | (state.hardware.locked ? STATUS.locked : 0));
  state.session.status = 0;
}

function sendStatusAlone(state: CardState): void {
  sendStatus(state);
  const busyMs = state.hardware.quirks.use('busyAfterStatusMs');
  if (busyMs) state.goBusy(busyMs);
}

function sendSdStatus(state: CardState): void {
  sendStatus(state);
  state.reading = new Reading(state, { register: state.hardware.registers.sdStatus() });
}

function sendWrittenCount(state: CardState): void {
  const register = new Uint8Array(4);
  new DataView(register.buffer).setUint32(0, state.session.wellWritten);
  sendRegister(state, register);
}

function setPreEraseCount(state: CardState, argument: number): void {
  state.session.preEraseCount = argument & 0x7f_ffff;
  state.respond(0);
}

function switchFunction(state: CardState, argument: number): void {
  const { session, hardware } = state;
  if (!hardware.registers.switchable) {
    state.respond(R1.illegalCommand);
    return;
  }
  const chosen = [0, 1, 2, 3, 4, 5].map((group) => {
    const asked = (argument >> (4 * group)) & 15;
    if (asked === 15) return Number(group === 0 && session.highSpeed);
    return asked <= Number(group === 0 && hardware.offersHighSpeed) ? asked : 15;
  });
  if (argument >= 2 ** 31 && !chosen.includes(15)) session.highSpeed = chosen[0] === 1;
  sendRegister(state, hardware.registers.switchStatus(chosen, hardware.offersHighSpeed));
}

function setBlockLength(state: CardState, length: number): void {
  const valid = length >= 1 && length <= BLOCK_BYTES;
  if (valid) state.session.blockLength = length;
  state.respond(valid ? 0 : R1.parameterError);
}

/** The bytes in a transfer's blocks, or 0 if the card insists on being told. */
function blockLength({ hardware, session }: CardState): number {
  if (hardware.registers.highCapacity) return BLOCK_BYTES;
  const unset = hardware.quirks.use('needsBlockLength') ? 0 : BLOCK_BYTES;
  return session.blockLength ?? unset;
}

function locate({ hardware }: CardState, address: number): { block: number; offset: number; error: number } {
  const { highCapacity, blockCount } = hardware.registers;
  const block = highCapacity ? address : Math.floor(address / BLOCK_BYTES);
  const offset = highCapacity ? 0 : address % BLOCK_BYTES;
  return { block, offset, error: block < blockCount ? 0 : R1.parameterError };
}

function read(state: CardState, address: number, stream: boolean): void {
  const { block, offset, error } = locate(state, address);
  const length = blockLength(state);
  const badLength = length === 0 || (stream && length !== BLOCK_BYTES);
  const errors =
    error | (badLength ? R1.parameterError : 0) | (offset + length > BLOCK_BYTES ? R1.addressError : 0);
  state.respond(errors);
  const part = length < BLOCK_BYTES ? { offset, length } : undefined;
  if (!errors) state.reading = new Reading(state, { block, stream, part });
}

function write(state: CardState, address: number, stream: boolean): void {
  const { block, offset, error } = locate(state, address);
  const errors =
    error | (blockLength(state) === BLOCK_BYTES ? 0 : R1.parameterError) | (offset ? R1.addressError : 0);
  state.respond(errors);
  if (!errors) state.writing = new Writing(state, block, stream);
}

function markErase(state: CardState, address: number, end: 'eraseFirst' | 'eraseLast'): void {
  const { block, error } = locate(state, address);
  const outOfTurn = end === 'eraseLast' && state.session.eraseFirst === undefined;
  if (!error && !outOfTurn) state.session[end] = block;
  state.respond(outOfTurn ? R1.eraseSequenceError : error);
}

function erase(state: CardState): void {
  const { session, hardware } = state;
  const { eraseFirst, eraseLast } = session;
  session.eraseFirst = session.eraseLast = undefined;
  if (eraseFirst === undefined || eraseLast === undefined) {
    state.respond(R1.eraseSequenceError);
    return;
  }
  if (eraseLast < eraseFirst) session.status |= STATUS.eraseParameter;
  else if (hardware.writeProtected) session.status |= STATUS.eraseSkipped;
  else hardware.flash.erase(eraseFirst, eraseLast - eraseFirst + 1, hardware.erasesToOnes);
  state.respond(0);
  state.goBusy(hardware.timing.eraseUs / 1000);
}
