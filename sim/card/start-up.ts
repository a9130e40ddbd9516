import { R1 } from './codes.ts';
import { type CardState, Session } from './state.ts';

export const WAKE_CLOCKS = 74;
const HCS = 0x4000_0000;
const JUNK = [0x3f, 0x08];

/** CMD0. */
export function goIdle(state: CardState): void {
  const { quirks } = state.hardware;
  const misses = quirks.settings.missesReset;
  const missed = misses && quirks.strikes('missesReset', (nth) => nth <= misses.times);
  if (missed && misses.answer !== 'idle') {
    if (misses.answer === 'junk') state.respondExactly(...JUNK);
    if (misses.answer === 'ready') state.respondExactly(0);
    return;
  }
  state.spiMode = true;
  state.session = new Session();
  state.session.ignoresCmd8 = Boolean(missed);
  state.respond(0);
}

/** CMD8. */
export function sendInterfaceCondition(state: CardState, argument: number): void {
  const { session } = state;
  if (session.ignoresCmd8 || state.hardware.quirks.use('silentToCmd8')) return;
  if (session.ready || state.hardware.registers.kind === 'sdsc-v1') {
    state.respond(R1.illegalCommand);
    return;
  }
  session.knowsVersion2 = ((argument >> 8) & 15) === 1;
  state.respond(0, 0, 0, Number(session.knowsVersion2), argument & 0xff);
}

/** ACMD41 and CMD1. The first one only sets the card going. */
export function sendOperatingCondition(state: CardState, argument: number): void {
  const { session, hardware } = state;
  const { quirks, registers } = hardware;
  if (session.start) {
    const slow = state.time - session.start.time < (quirks.settings.slowStartMs ?? 0);
    if (slow) quirks.note('slowStartMs');
    else session.ready = session.start.willFinish;
  } else {
    const understood = !registers.highCapacity || (session.knowsVersion2 && (argument & HCS) !== 0);
    const offended = quirks.use('strictStartArgument') && (argument & ~HCS) !== 0;
    session.start = { time: state.time, willFinish: understood && !offended };
  }
  state.respond(0);
}

/** CMD58. */
export function readOcr(state: CardState): void {
  const { session, hardware } = state;
  const { quirks, registers } = hardware;
  const late = session.ready && session.ocrReads++ === 0 && quirks.use('lateOcr');
  const top = session.ready && !late ? 0x80 | (registers.highCapacity ? 0x40 : 0) : 0;
  const ocr = quirks.use('zeroOcr') ? [0, 0, 0, 0] : [top, 0xff, 0x80, 0];
  state.respond(session.ready && quirks.use('idleBitWithOcr') ? R1.idle : 0, ...ocr);
}

/** CMD59. */
export function switchCrc(state: CardState, argument: number): void {
  const { quirks } = state.hardware;
  const refuses = quirks.settings.refusesCrc;
  const early = !state.session.ready && quirks.use('lateCrc');
  const refused =
    early === 'illegal' ||
    (refuses && quirks.strikes('refusesCrc', (nth) => refuses === 'always' || nth === 1));
  if (!refused && !early) state.session.crcOn = (argument & 1) === 1;
  state.respond(refused ? R1.illegalCommand : 0);
}
