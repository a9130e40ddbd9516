import './fast-time.ts';
import { openSerial } from 'sdcard-fs/serial';
import { describe, expect, it, vi } from 'vitest';
import { patternBytes } from '../support/images.ts';
import { answerTo, KINDS, opened, recorder, simulated, transact } from './rig.ts';

const EVERY_BYTE = Uint8Array.from({ length: 256 }, (_, n) => n);

describe.each(KINDS)('the port of a simulated %s', (kind) => {
  async function start(extra = {}) {
    const wires = recorder();
    const { bridge, options } = simulated(kind, { ...wires, ...extra });
    return { wires, bridge, options, port: await opened(options) };
  }

  it('carries every byte value, and lengths around the size of a piece, in one selection each', async () => {
    const { wires, port } = await start();
    const filler = (length) => new Uint8Array(length).fill(0xff);
    const sent = [1, 15, 16, 17, 107, 108, 109, 544, 1200].flatMap((length) => [
      new Uint8Array(patternBytes(length, length)),
      filler(length),
      Uint8Array.of(0x51, ...filler(length), 0x4c),
    ]);
    sent.push(EVERY_BYTE);
    for (const tx of sent) expect(await transact(port.device, tx)).toEqual(answerTo(tx));
    expect(wires.frames).toEqual(sent.map((tx) => [...tx]));
    expect(wires.selected).toBe(false);
  });

  it('holds chip select across transfers, and clocks the dummy device with it high', async () => {
    const { wires, port } = await start();
    await transact(port.dummy, new Uint8Array(10).fill(0xff));
    await port.device.select();
    for (const byte of [1, 2]) await port.device.transfer(Uint8Array.of(byte), new Uint8Array(1), 1e6);
    expect(wires).toMatchObject({ frames: [[1, 2]], idle: Array(10).fill(0xff), selected: true });
  });

  it('never clocks faster than it is asked to', async () => {
    const { wires, port } = await start();
    for (const hz of [400e3, 25e6, 200e3]) await transact(port.device, Uint8Array.of(1), hz);
    expect([...wires.speeds]).toEqual([250e3, 1e6, 125e3]);
    await expect(transact(port.device, Uint8Array.of(1), 20e3)).rejects.toThrow(/^EINVAL.*maxHz/);
    await port.device.select();
    await port.device.transfer(Uint8Array.of(1), new Uint8Array(1), 1e6);
    await expect(port.device.transfer(Uint8Array.of(1), new Uint8Array(1), 250e3)).rejects.toThrow(/^EINVAL/);
  });

  it.each([1, 2, 3, 5, 16, 17])('reads replies that come in pieces of %i bytes', async (size) => {
    const { bridge, options } = simulated(kind, recorder());
    bridge.split = () => size;
    const port = await opened({ ...options, replyTimeout: 2000 });
    expect(await transact(port.device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
  });

  it('starts through boot noise that looks like replies', async () => {
    const bootNoise = Buffer.concat([patternBytes(40_000), Buffer.from('BBIO1SPI1\x01<=1 7><?>\r\n>')]);
    const { port } = await start({ bootNoise });
    expect(await transact(port.device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
  });

  it('waits for a bridge that is still booting', async () => {
    const { bridge, options } = simulated(kind, recorder());
    let deafFor = kind === 'buspirate' ? 30 : 2;
    bridge.toBridge = (bytes) => (deafFor-- > 0 ? new Uint8Array(0) : bytes);
    const port = await opened(options);
    expect(await transact(port.device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
  });

  it('takes over from a program that died in the middle of a command', async () => {
    const { bridge, options } = simulated(kind, recorder());
    const unfinished =
      kind === 'buspirate' ? `${'\0'.repeat(20)}\x01\x49\x8a\x02\x1f\xff` : '\x10print(("abc';
    bridge.receive(Buffer.from(unfinished, 'latin1'));
    const port = await opened(options);
    expect(await transact(port.device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
  });

  it('is found with no bridge named', async () => {
    const { options } = simulated(kind, recorder());
    const port = await opened({ ...options, bridge: undefined });
    expect(await transact(port.device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
  });

  it('reports a silent bridge, and leaves the port free', async () => {
    const { bridge, options } = simulated(kind, recorder());
    bridge.silent = true;
    await expect(openSerial(options)).rejects.toThrow(/^ETIMEDOUT: no .* answered on sim at 115200 baud/);
    bridge.silent = false;
    await opened(options);
  });

  it('gives up on a port that only babbles', async () => {
    const { bridge, options } = simulated(kind, recorder());
    bridge.toHost = () => Buffer.from('$GPGGA,123519,4807.038,N*47\r\n');
    await expect(openSerial(options)).rejects.toMatchObject({ code: 'ETIMEDOUT', path: 'sim' });
  });

  it('fails the rest of a transaction after a silence, and recovers for the next', async () => {
    const { wires, bridge, port } = await start();
    const send = () => port.device.transfer(Uint8Array.of(9), new Uint8Array(1), 1e6);
    await port.device.select();
    await send();
    bridge.silent = true;
    await expect(send()).rejects.toThrow(/^ETIMEDOUT.*stopped answering/);
    await expect(port.device.deselect()).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    bridge.silent = false;
    expect(await transact(port.device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
    expect(wires.frames).toEqual([[9], [...EVERY_BYTE]]);
  });

  it('never carries a transaction over a restart of the bridge', async () => {
    const { wires, bridge, port } = await start();
    const send = () => port.device.transfer(Uint8Array.of(9), new Uint8Array(1), 1e6);
    await port.device.select();
    await send();
    bridge.reset();
    await expect(send()).rejects.toMatchObject({ code: expect.stringMatching(/EIO|ETIMEDOUT/) });
    await expect(send()).rejects.toThrow();
    await port.device.deselect();
    expect(await transact(port.device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
    expect(wires.frames).toEqual([[9], [...EVERY_BYTE]]);
  });

  it('recovers unseen from a restart between transactions', async () => {
    const { bridge, port } = await start();
    await transact(port.device, EVERY_BYTE);
    bridge.reset();
    expect(await transact(port.device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
  });

  it('reports unplugging without waiting for a deadline, closes, and opens again', async () => {
    const { bridge, options } = simulated(kind, recorder());
    const port = await opened({ ...options, replyTimeout: 600_000 });
    await transact(port.device, EVERY_BYTE);
    bridge.toHost = () => {
      setImmediate(() => bridge.unplug());
      return new Uint8Array(0);
    };
    await expect(transact(port.device, EVERY_BYTE)).rejects.toThrow(/^ENODEV: sim was disconnected/);
    await expect(transact(port.dummy, EVERY_BYTE)).rejects.toMatchObject({ code: 'ENODEV' });
    await port.close();
    await expect(openSerial(options)).rejects.toMatchObject({ code: 'ENOENT', path: 'sim' });
    bridge.toHost = undefined;
    bridge.plugIn();
    expect(await transact((await opened(options)).device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
  });

  it('does not blame the bridge when this process stalls past the deadline', async () => {
    const { bridge, port } = await start();
    await port.device.select();
    await port.device.transfer(Uint8Array.of(0), new Uint8Array(1), 1e6);
    bridge.toHost = (bytes) => {
      // The wait has begun by then, and the reply is still on its way.
      queueMicrotask(() => vi.advanceTimersByTime(150));
      bridge.toHost = undefined;
      return bytes;
    };
    const rx = new Uint8Array(1);
    await port.device.transfer(Uint8Array.of(0), rx, 1e6);
    expect(rx[0]).toBe(7);
  });

  it('closes after a running transfer, once, with chip select high', async () => {
    const { wires, options, port } = await start();
    await expect(openSerial(options)).rejects.toMatchObject({ code: 'EBUSY' });
    const rx = new Uint8Array(256);
    await Promise.all([
      port.device.select(),
      port.device.transfer(EVERY_BYTE, rx, 1e6),
      port.close(),
      port.close(),
    ]);
    expect(rx).toEqual(answerTo(EVERY_BYTE));
    expect(wires.selected).toBe(false);
    await expect(port.device.select()).rejects.toMatchObject({ code: 'EBADF' });
  });
});

describe('a Bus Pirate', () => {
  it('is left at its terminal with the power off', async () => {
    const power = [];
    const { bridge, options } = simulated('buspirate', { ...recorder(), onPower: (on) => power.push(on) });
    await (await openSerial(options)).close();
    expect({ mode: bridge.mode, power }).toEqual({ mode: 'terminal', power: [true, false] });
  });

  it('as simulated, cycles its supply at each power command and then stalls, like a Bus Pirate 5', () => {
    const [power, sleep] = [[], vi.fn()];
    const wires = { ...recorder(), onPower: (on) => power.push(on), clock: { sleep } };
    simulated('buspirate', wires).bridge.receive(Buffer.from(`${'\0'.repeat(20)}\x01\x49\x49`, 'latin1'));
    expect(power).toEqual([true, false, true]);
    expect(sleep.mock.calls.slice(0, 2)).toEqual([[510], [510]]);
  });

  it('is given half a second to switch on, however short replyTimeout is', async () => {
    const power = [];
    const { options } = simulated('buspirate', { ...recorder(), onPower: (on) => power.push(on) });
    const start = performance.now();
    await opened({ ...options, replyTimeout: 20 });
    expect(performance.now() - start).toBeGreaterThan(510);
    expect(power).toEqual([true]);
  });

  it('gets no more bytes at once than it can queue at 30 kHz', async () => {
    const wires = recorder();
    const { bridge, options } = simulated('buspirate', wires);
    const port = await opened(options);
    let longest = 0;
    bridge.toBridge = (bytes) => {
      longest = Math.max(longest, bytes.length);
      return bytes;
    };
    expect(await transact(port.device, EVERY_BYTE, 100e3)).toEqual(answerTo(EVERY_BYTE));
    expect([...wires.speeds]).toEqual([30e3]);
    expect(longest).toBeLessThanOrEqual(5);
  });

  it.runIf(process.platform === 'linux')('is asked for low latency, and may refuse', async () => {
    const { bridge, options } = simulated('buspirate', recorder());
    const set = vi.fn(() => Promise.reject(new Error('cannot set')));
    const open = async (settings) => Object.assign(await bridge.binding.open(settings), { set });
    const port = await opened({ ...options, binding: { open } });
    expect(set.mock.calls).toMatchObject([[{ lowLatency: true, dtr: true, rts: true }]]);
    expect(await transact(port.device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
  });

  it('is not sent code when the options were meant for an Espruino board', async () => {
    const { bridge, options } = simulated('buspirate', recorder());
    const opening = openSerial({ ...options, bridge: undefined, cs: 'B6' });
    await expect(opening).rejects.toThrow(/^EINVAL: option cs is for an Espruino board.*is a Bus Pirate/);
    expect(bridge.mode).toBe('terminal');
  });
});

describe('an Espruino board', () => {
  it('is sent only zeros without a chip select, and the error says what to give', async () => {
    const { bridge, options } = simulated('espruino', recorder());
    const heard = new Set();
    bridge.toBridge = (bytes) => {
      for (const byte of bytes) heard.add(byte);
      return bytes;
    };
    const opening = openSerial({ ...options, bridge: undefined, cs: undefined });
    await expect(opening).rejects.toThrow(/Bus Pirate is the default.*bridge: 'espruino' and option cs/);
    expect([...heard]).toEqual([0]);
  });

  it.each([{ cs: 'B99' }, { mosi: 'SPI1', spi: undefined }, { spi: 'SPI9' }])('lacks %o', async (wrong) => {
    const { options } = simulated('espruino', recorder());
    const [[option, name]] = Object.entries(wrong);
    await expect(openSerial({ ...options, ...wrong })).rejects.toThrow(
      `EINVAL: option ${option} is ${name},`,
    );
  });

  it("is understood through its own program's output and flow control bytes", async () => {
    const { bridge, options } = simulated('espruino', recorder());
    bridge.toHost = (bytes) =>
      Buffer.from([
        ...Buffer.from('<= 21.5 C>\r\n'),
        ...bytes.subarray(0, 3),
        0x13,
        0x11,
        ...bytes.subarray(3),
      ]);
    expect(await transact((await opened(options)).device, EVERY_BYTE)).toEqual(answerTo(EVERY_BYTE));
  });

  it('has its exceptions reported, and is left without the helper', async () => {
    const wires = recorder();
    wires.device.transfer = () => {
      throw new Error('Out of memory');
    };
    const { bridge, options } = simulated('espruino', wires);
    const port = await opened(options);
    await expect(transact(port.device, EVERY_BYTE)).rejects.toThrow(/^EIO.*SPI1 \(Error: Out of memory\)/);
    await port.close();
    expect(Buffer.from(bridge.receive(Buffer.from('typeof _sd\n'))).toString()).toContain('=undefined');
  });
});
