// The Linux build of Espruino as a board. It has no SPI hardware, so those calls come to us through FIFOs.
import { execFileSync, spawn } from 'node:child_process';
import {
  closeSync,
  mkdtempSync,
  openSync,
  readFileSync,
  readSync,
  rmSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseResult, toByteString } from '../../sim/board/bytes.ts';
import { TICK_MS } from '../../sim/board/timers.ts';

const DEADLINE_SECONDS = 600;
const LENGTH_DIGITS = 6;

// A request is a line of JSON, and for `send` its bytes. A reply is a length, and that many bytes.
const FIRMWARE = `
var $out = E.openFile("requests", "w"), $in = E.openFile("replies", "r"), $watch, $result, $source;
function $ask(request, bytes) {
  $out.write(JSON.stringify(request) + "\\n");
  if (bytes) $out.write(bytes);
  var length = parseInt($in.read(${LENGTH_DIGITS}), 10);
  if (length < 0) throw new Error($in.read(-length));
  return length;
}
SPI1.setup = function (given) {
  $ask(["setup", Object.assign({}, given, { sck: "" + given.sck, miso: "" + given.miso, mosi: "" + given.mosi })]);
};
SPI1.send = function (given) {
  var data = E.toUint8Array([given]);
  var rx = new Uint8Array($ask(["send", data.length], data));
  if ($watch) $watch();
  for (var at = 0; at < rx.length; at += 64) rx.set(E.toUint8Array($in.read(Math.min(64, rx.length - at))), at);
  return typeof given === "number" ? rx[0] : typeof given === "string" ? E.toString(rx) : rx;
};
SPI1.write = function () { SPI1.send(arguments); };
Pin.prototype.write = function (level) { $ask(["write", "" + this, level]); };
Pin.prototype.set = function () { this.write(1); };
Pin.prototype.reset = function () { this.write(0); };
global.digitalWrite = function (pin, level) { pin.write(level); };
Pin.prototype.mode = function () {};
global.getTime = function () { return parseFloat($in.read($ask(["seconds"]))); };
// The program's timers keep the card's virtual time. Only this harness uses the real ones.
var $later = setTimeout, $timers = [];
function $timer(task, ms, args, period) {
  var timer = { task: task, args: args.slice(2), due: getTime() * 1000 + (ms || 0), period: period };
  $timers.push(timer);
  return timer;
}
global.setTimeout = function (task, ms) { return $timer(task, ms, arguments); };
global.setInterval = function (task, ms) { return $timer(task, ms, arguments, ms); };
global.clearTimeout = global.clearInterval = function (timer) {
  $timers = $timers.filter(function (other) { return timer && other !== timer; });
};
function $step(end) {
  var next, pipes = global["\\xFF"].pipes;
  $timers.forEach(function (timer) { if (timer.due <= end && (!next || timer.due < next.due)) next = timer; });
  var flowing = !!pipes && pipes.some(function (pipe) { return !pipe.drainWait; });
  if (!next || (flowing && next.due > getTime() * 1000)) return flowing;
  $ask(["sleep", next.due]);
  if (next.period) next.due += next.period;
  else clearTimeout(next);
  next.task.apply(undefined, next.args);
  return true;
}
(function () {
  var file = E.openFile("bundle.js", "r"), size = require("fs").statSync("bundle.js").size;
  for (var at = 0; at < size; at += 1024) require("Storage").write("sdcard-fs", file.read(1024), at, size);
  file.close();
})();
function $serve() {
  $source = $in.read($ask(["done", $result]));
  $result = undefined;
  $later("$result = { value: eval($source) }", 0);
  $later($await, 0, 20);
}
function $await(turns) {
  if ($result || !turns) $serve();
  else $later($await, 1, turns - 1);
}
process.on("uncaughtException", function (error) {
  $result = { error: { message: "" + (error.message || error), code: error.code, path: error.path } };
});
$serve();
`;

/** Starts the interpreter at `binary`. Each call blocks, and serves its SPI traffic meanwhile. */
export function interpreterBoard(binary, bundle, wires, clock, env = process.env) {
  // Storage is a file in the working directory.
  const directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-espruino-'));
  const inside = (name) => join(directory, name);
  writeFileSync(inside('bundle.js'), bundle, 'latin1');
  writeFileSync(inside('firmware.js'), FIRMWARE);
  execFileSync('mkfifo', [inside('requests'), inside('replies')]);
  // The shell opens the FIFOs, so that an interpreter which fails to start, or hangs, ends our reads too.
  const script = `exec 3>requests 4<replies >console.txt 2>&1; exec timeout ${DEADLINE_SECONDS} "$0" firmware.js`;
  const child = spawn('sh', ['-c', script, resolve(binary)], { cwd: directory, env });
  const requests = openSync(inside('requests'), 'r');
  const replies = openSync(inside('replies'), 'w');

  const printed = () => readFileSync(inside('console.txt'), 'latin1').slice(-2000);
  function read(length) {
    const bytes = Buffer.alloc(length);
    for (let done = 0; done < length; ) {
      const count = readSync(requests, bytes, done, length - done, null);
      if (count === 0) throw new Error(`Espruino stopped:\n${printed()}`);
      done += count;
    }
    return bytes;
  }
  function readLine() {
    let line = '';
    while (!line.endsWith('\n')) line += read(1).toString('latin1');
    return line;
  }
  function reply(data = '', sign = 1) {
    const bytes = typeof data === 'string' ? Buffer.from(data, 'latin1') : data;
    writeSync(replies, Buffer.concat([Buffer.from(`${sign * bytes.length}`.padEnd(LENGTH_DIGITS)), bytes]));
  }
  function serve() {
    for (;;) {
      const [call, first, second] = parseResult(readLine());
      if (call === 'done') return first;
      const tx = call === 'send' ? read(first) : undefined;
      try {
        if (call === 'setup') wires.setup(first);
        if (call === 'write') wires.write(first, second);
        if (call === 'sleep') clock.sleepUntil(first);
        if (call === 'seconds') clock.sleep(TICK_MS);
        reply(tx ? wires.send(tx) : call === 'seconds' ? `${clock.now() / 1000}` : '');
      } catch (error) {
        reply(error.message, -1);
      }
    }
  }

  function run(source) {
    // As escapes, the bytes of a literal stay bytes on a build with Unicode too.
    reply(toByteString(source).replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`));
    const outcome = serve();
    // Running out of variables interrupts a program, with no exception.
    if (!outcome) throw new Error(`Espruino was interrupted:\n${printed()}`);
    if (outcome.error) throw Object.assign(new Error(), outcome.error);
    return outcome.value;
  }

  serve();
  return {
    run,
    // The first run gives queued events their turn.
    step: (end) => run('0') || run(`$step(${end})`),
    close() {
      child.kill();
      closeSync(requests);
      closeSync(replies);
      rmSync(directory, { recursive: true, force: true });
    },
  };
}
