import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mount } from 'sdcard-fs/blocking';
import { SimBoard, SimMcp3008 } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { bundle, describeOnBoards, rig } from '../../test/espruino/boards.ts';
import { scratchDirectory } from '../../test/support/tools.ts';

function loaded(source, options = {}) {
  const board = new SimBoard({ card: { size: 1 << 24 }, modules: { 'sdcard-fs': bundle }, ...options });
  const path = join(scratchDirectory(), 'firmware.js');
  writeFileSync(path, source);
  board.load(path);
  return board;
}

const CONNECT = 'var volume = require("sdcard-fs").connect(SPI1, D31, { sck: D28, miso: D30, mosi: D29 });';

describe('a simulated board', () => {
  it('runs timers in order, in virtual time, and only when asked', () => {
    const board = loaded(`
      var id = setInterval((word) => print(word, Math.round(getTime() * 10)), 400, "tick");
      setTimeout('print("once"); changeInterval(id, 1000)', 900);
      clearTimeout(setTimeout(() => print("never"), 10));
      Promise.resolve().then(() => print("soon"));
      E.on("init", () => print("event"));
      function onInit() { print("init"); }`);
    board.advance(1);
    expect(board.printed.splice(0).sort()).toEqual(['event', 'init', 'soon']);
    board.advance(2000);
    expect(board.printed).toEqual(['tick 4', 'tick 8', 'once', 'tick 19']);
  });

  it('ends an advance that an interval of zero, or an endless pipe, would fill', () => {
    const board = loaded('var n = 0; setInterval(() => n++, 0); E.pipe({ read: () => "" }, { write() {} })');
    board.advance(10);
    expect(board.run('n')).toBeGreaterThan(50);
  });

  it('keeps its own clock and time zone', () => {
    const board = loaded('setTime(1900000000); E.setTimeZone(-3.5)');
    board.advance(60_000);
    expect(
      board.run('var d = new Date(); [d.toISOString().slice(0, 19), d.getHours(), d.getMinutes()]'),
    ).toEqual(['2030-03-17T17:47:40', 14, 17]);
    expect(board.run('new Date(2030, 2, 17, 14, 16, 40).getTime()')).toBe(1.9e12);
  });

  it('has pins, watches and other chips', () => {
    const adc = new SimMcp3008();
    adc.channels[0] = 700;
    const board = loaded(
      `setWatch((e) => { LED1.toggle(); print(e.state); }, BTN, { repeat: true });
       setWatch(() => print(analogRead(A1)), D5, { edge: "falling" });`,
      { chips: { D2: adc } },
    );
    board.setPin('A1', 0.25);
    for (const level of [1, 1, 0, 1, 0, 1]) for (const pin of ['BTN', 'D5']) board.setPin(pin, level);
    expect([board.printed, board.getPin('LED')]).toEqual([['true', '0.25', 'true', 'true'], 1]);
    expect(board.run('var rx = SPI1.send([1, 0x80, 0], D2); (rx[1] & 3) * 256 + rx[2]')).toBe(700);
  });

  it('stops at a power cut, and starts again with what the card kept', () => {
    const program = `${CONNECT} setInterval(() => {
      try { volume.appendFile("größe.csv", "é\\n"); } catch (e) {}
      print("row");
    }, 1000)`;
    const board = loaded(program);
    board.advance(2500);
    board.bus.cutPower({ afterBlocks: 1 });
    board.advance(5000);
    expect(board.printed).toEqual(['row', 'row']);
    expect(() => board.run('1')).toThrow('call reset');
    board.reset();
    expect(board.run(`${CONNECT} [volume.unclean, volume.readdir("/")]`)).toEqual([true, ['größe.csv']]);
    using volume = mount(board.card.store.clone());
    expect(volume.readFile('größe.csv', 'utf8')).toBe('é\né\n');
  });

  it('formats a large card so that the module can read it', () => {
    expect(loaded(CONNECT, { card: { size: 64e9 } }).run('volume.type')).toBe('fat32');
  });

  it('throws what the firmware leaves uncaught, with its place', () => {
    const board = loaded('\nsetTimeout(() => new Map(), 5)');
    const stack = expect.stringMatching(/Map is not defined[\s\S]*firmware\.js:2/);
    expect(() => board.advance(10)).toThrow(expect.objectContaining({ stack }));
  });

  it('tells when the watchdog would bite', () => {
    const board = loaded(
      `${CONNECT} E.enableWatchdog(1); setInterval(() => volume.appendFile("a", "x"), 5000)`,
    );
    board.advance(11_000);
    board.card.quirks = { writeStall: { every: 1, ms: 1200 } };
    expect(() => board.advance(5000)).toThrow('watchdog of 1000 ms would have reset the board');
  });

  it('gives modules from text or objects, and names one that it lacks', () => {
    const modules = { text: 'const E = 2; module.exports = () => E', stub: { value: 3 } };
    const board = loaded('', { modules });
    expect(board.run('require("text")() + require("stub").value')).toBe(5);
    expect(() => board.run('require("Storage")')).toThrow("modules['Storage']");
    expect(() => board.run('require("sdcard-fs")')).toThrow('is not installed');
  });

  it('names a bad option', () => {
    expect(() => new SimBoard({ cs: 'D1' })).toThrow('options.cs does not exist');
    expect(() => new SimBoard({ chipSelect: 31 })).toThrow('the name of a pin');
    expect(() => new SimBoard({ chips: { D31: new SimMcp3008() } })).toThrow('selects both');
    expect(() => loaded('').setPin('D99', 1)).toThrow('the name of a pin');
  });
});

// With ESPRUINO_BIN, the real interpreter must give the same.
describeOnBoards("Espruino's built-ins", (start) => {
  it.each([
    ['E.toUint8Array(1, "ab", [258, [3]], { data: [4, 5], count: 2 })', [1, 97, 98, 2, 3, 4, 5, 4, 5]],
    ['E.toString(new Uint16Array([0x141, 0x42]), "c")', 'ABc'],
    ['new Uint16Array(E.toArrayBuffer("\\x01\\x02"))', [513]],
    ['[E.sum("ab"), E.sum(new Uint32Array([2e9, 2e9, 0xffffffff]))]', [195, 4e9 - 1]],
    ['var to = new Uint8Array(3); E.mapInPlace(new Uint8Array([0, 5, 0]), to, [1]); to', [1, 0, 1]],
    ['var to = new Uint8Array(3); to.set("ab", 1); to', [0, 97, 98]],
    ['Array.isArray(new Uint8Array(2).slice())', true],
    ['["é".length, String.fromCharCode(1046).charCodeAt(0), btoa("é")]', [2, 22, 'w6k=']],
  ])('%s', (source, expected) => {
    expect(rig(start).run(source)).toEqual(expected);
  });

  it('pipe in chunks, wait for drain, and close both ends', () => {
    const { run, advance } = rig(start);
    run(`var log = [], to = {
      write(chunk) { log.push(chunk); setTimeout(() => to.emit("drain", to), 10); return false; },
      end() { log.push("end"); },
      close() { log.push("close"); },
    };
    E.pipe("abcde", to, { chunkSize: 2, complete: () => log.push("complete") }); 0`);
    advance(5);
    expect(run('log')).toEqual(['ab']);
    advance(100);
    expect(run('log')).toEqual(['ab', 'cd', 'e', 'end', 'close', 'complete']);
  });
});
