import { readFileSync } from 'node:fs';
import { format } from 'sdcard-fs/blocking';
import { MemoryDevice, SimBus, SimCard } from 'sdcard-fs/sim';
import { describe, it, onTestFinished } from 'vitest';
import { buildBundle } from '../../scripts/espruino/bundle.ts';
import { tokenise } from '../../scripts/espruino/tokenise.ts';
import { Runtime } from '../../sim/board/runtime.ts';
import { Wires } from '../../sim/board/wires.ts';
import { interpreterBoard } from './interpreter.ts';

export const CONNECT = 'require("sdcard-fs").connect';
export const { ESPRUINO_BIN, ESPRUINO_MODULE } = process.env;
/** ESPRUINO_MODULE names a build to test in place of the source, such as a released one. */
export const bundle = ESPRUINO_MODULE ? readFileSync(ESPRUINO_MODULE, 'latin1') : await buildBundle();
/** What the real interpreter gets. The simulated board runs only text. */
const uploaded = ESPRUINO_BIN && !ESPRUINO_MODULE ? tokenise(bundle) : bundle;

function closing(board) {
  onTestFinished(() => board.close());
  return board;
}

export const inVm = (wires, clock) => new Runtime({ wires, clock, findModule: () => bundle, print() {} });
export const inEspruino = (wires, clock, env) =>
  closing(interpreterBoard(ESPRUINO_BIN, uploaded, wires, clock, env));

/** `describe` for tests that need the real interpreter, which neither npm nor Debian has. */
export function describeInEspruino(title, body) {
  if (ESPRUINO_BIN) describe(`${title}, in Espruino`, body);
  else it.skip(`${title}, in Espruino: needs ESPRUINO_BIN`, () => {});
}

/** Runs `body(start)` for each kind of board. */
export function describeOnBoards(title, body) {
  describe(`${title}, on the simulated board`, () => body(inVm));
  describeInEspruino(title, () => body(inEspruino));
}

/** A small FAT12 volume behind an MBR, made by the Node build. */
export function formattedStore(blockCount = 4096) {
  const store = new MemoryDevice(blockCount);
  format(store, { type: 'fat12' });
  return store;
}

const MANUAL = readFileSync(new URL('../../docs/espruino.md', import.meta.url), 'utf8');

/** The sample in docs/espruino.md that starts with `start`. */
export function sampleFromManual(start) {
  return MANUAL.split(/```(?:js\n)?/).find((part) => part.startsWith(start));
}

/**
 * A board with a card on its bus. `connect` leaves the volume in the board's variable `volume`, and
 * `advance(ms)` runs its timers.
 */
export function rig(start, { otherChips = {}, bus = new SimBus(), card: given, ...cardOptions } = {}) {
  const card = given ?? new SimCard({ ...cardOptions, store: cardOptions.store ?? formattedStore() });
  // The card's pins on a Puck.js, as in wiring.md.
  const wires = new Wires(bus, { D31: card, ...otherChips });
  const board = start(wires, bus.clock);
  const run = (source) => board.run(source);
  const connect = (options = '') =>
    run(`var volume = ${CONNECT}(SPI1, D31, { sck: D28, miso: D30, mosi: D29, ${options} }); volume.type`);
  function advance(ms) {
    const end = bus.clock.now() + ms;
    while (board.step(end));
    bus.clock.sleepUntil(end);
  }
  return { bus, card, wires, run, connect, advance };
}

/** The code of the error that `action` throws. */
export function codeOf(action) {
  try {
    action();
  } catch (error) {
    return error.code ?? error.message;
  }
  return 'no error';
}
