import { readFileSync } from 'node:fs';

// Timers and the button fire when a test says so, with `tick()` and `press()`.
const EVENTS = `
var tick, press, printed = [], BTN = D0;
globalThis.setInterval = function (callback) { tick = callback; };
globalThis.clearInterval = function () { tick = undefined; };
globalThis.setWatch = function (callback) { press = callback; };
globalThis.print = function (text) { printed.push(text); };
E.getTemperature = function () { return 21.5; };
0`;

export function provideEvents({ run }) {
  run(EVENTS);
}

/** Starts one of examples/espruino. Its comments are left out, as an upload does not keep them in RAM. */
export function startExample({ run }, name) {
  const source = readFileSync(new URL(`../../examples/espruino/${name}`, import.meta.url), 'utf8');
  run(`${source.replace(/^ *\/\/.*\n/gm, '')};0`);
}
