import { join } from 'node:path';
import { check } from 'sdcard-fs';
import { SimMcp3008 } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { patternBytes } from '../support/images.ts';
import { runTool, scratchDirectory } from '../support/tools.ts';
import { cardRig, outcomeOf, startNode, startScript } from './card-rig.ts';
import { bundle, describeStandIn, piWithCards } from './stand-in.ts';

const KERNEL_SELECT = { spi: '0.0', dummy: '0.1' };
const GPIO_SELECT = { spi: '0.1', cs: 25 };
const WIRINGS = [
  [KERNEL_SELECT, 8],
  [GPIO_SELECT, 25],
];

const CONTENT = patternBytes(150_001);

async function copyOnCard(sd, mount, options) {
  const volume = await sd[mount](options);
  const content = await volume.readFile('/in.bin');
  await volume.mkdir('/A directory');
  await volume.writeFile('/A directory/Kopie für dich.bin', content);
  await volume.close();
  // Closing the volume has let go of the port.
  sd.openSpiSync({ spi: options.spi, dummy: options.dummy, cs: options.cs }).close();
  return { hz: volume.device.hz, retries: volume.device.retries };
}

async function expectCopy(rig, pi, mount, options) {
  rig.writeFile('/in.bin', CONTENT);
  const result = await pi.run(copyOnCard, mount, options);
  expect(rig.readFile('/A directory/Kopie für dich.bin').equals(CONTENT)).toBe(true);
  expect([...pi.wires.low]).toEqual([]);
  return result;
}

describeStandIn(['dosfstools', 'mtools'], 'a simulated card, through the real addons', () => {
  describe.each(WIRINGS)('wired as %j', (wiring, pin) => {
    it.each([
      ['mountSpi', 'fat16', 'sdsc'],
      ['mountSpiSync', 'fat32', 'sdhc'],
    ])('%s reads what mtools wrote, and writes what it reads (%s, %s)', async (mount, type, kind) => {
      const rig = cardRig(type, { kind });
      const pi = await piWithCards({ [pin]: rig });
      expect(await expectCopy(rig, pi, mount, wiring)).toEqual({ hz: 25e6, retries: 0 });
      expect(pi.kernel.nodes[wiring.spi].longestTransfer).toBe(4096);
      rig.expectSound();
    });

    it('is taken over, with its power on, from a process killed in the middle of a write', async () => {
      const rig = cardRig();
      const pi = await piWithCards({ [pin]: rig });
      const { child, closed } = await pi.start((sd, wiring) => {
        const volume = sd.mountSpiSync(wiring);
        volume.writeFile('/saved.txt', 'kept');
        process.stdin.once('data', () => volume.writeFile('/cut.bin', Buffer.alloc(1_000_000, 0x5a)));
      }, wiring);
      const second = await pi.run((sd, wiring) => sd.failure(() => sd.mountSpi(wiring)), wiring);
      expect(second.code).toBe('EBUSY');

      const { onCall } = pi.kernel;
      const killAt = rig.card.stats.blocksWritten + 40;
      pi.kernel.onCall = () => {
        onCall();
        if (rig.card.stats.blocksWritten >= killAt) child.kill('SIGKILL');
      };
      child.stdin.write('go');
      expect(await closed).toEqual([null, 'SIGKILL']);
      expect(pi.wires.low).toContain(pin);
      pi.kernel.onCall = onCall;

      await expectCopy(rig, pi, 'mountSpi', wiring);
      await check(rig.card.store, { repair: true });
      expect(rig.findings()).toBe('');
      expect(String(rig.readFile('/saved.txt'))).toBe('kept');
    });
  });

  it.each([
    [65_536, 65_536],
    [300, 256],
  ])('with bufsiz %i, makes transfers of %i bytes', async (bufsiz, longest) => {
    const rig = cardRig();
    const pi = await piWithCards({ 8: rig }, { bufsiz });
    const result = await expectCopy(rig, pi, 'mountSpiSync', { ...KERNEL_SELECT, maxHz: 8e6 });
    expect(result).toEqual({ hz: 8e6, retries: 0 });
    expect(pi.kernel.nodes['0.0'].longestTransfer).toBe(longest);
    rig.expectSound();
  });

  it('copies both ways at once between two cards on one bus', async () => {
    const first = cardRig();
    const second = cardRig('fat12', { bus: first.bus });
    first.writeFile('/in.bin', CONTENT);
    second.writeFile('/in.bin', patternBytes(70_000, 2));
    const pi = await piWithCards({ 8: first, 25: second }, { board: 'Pi 5, kernel 6.12' });
    const program = async (sd, wirings) => {
      const [a, b] = await Promise.all(wirings.map((wiring) => sd.mountSpi(wiring)));
      const copy = async (from, to) => to.writeFile('/out.bin', await from.readFile('/in.bin'));
      await Promise.all([copy(a, b), copy(b, a)]);
      await Promise.all([a.close(), b.close()]);
    };
    await pi.run(program, [KERNEL_SELECT, GPIO_SELECT]);
    expect(second.readFile('/out.bin').equals(CONTENT)).toBe(true);
    expect(first.readFile('/out.bin').equals(patternBytes(70_000, 2))).toBe(true);
    first.expectSound();
    second.expectSound();
  });

  it("shares the bus with the user's own spi-device calls, under its lock", async () => {
    const rig = cardRig();
    const adc = new SimMcp3008();
    adc.channels[0] = 677;
    const pi = await piWithCards({ 25: rig }, { chips: { 8: rig.bus.attach(adc) } });
    const program = async (sd, wiring) => {
      const bus = sd.busLock('spi0');
      const adc = await bus.run(() => require('spi-device').openSync(0, 0, { maxSpeedHz: 1_000_000 }));
      const volume = await sd.mountSpi(wiring);
      let writing = true;
      const written = volume.writeFile('/out.bin', Buffer.alloc(100_000, 7)).finally(() => (writing = false));
      const readings = [];
      while (writing) {
        const receiveBuffer = Buffer.alloc(3);
        await bus.run(() =>
          adc.transferSync([{ sendBuffer: Buffer.of(1, 0x80, 0), receiveBuffer, byteLength: 3 }]),
        );
        readings.push(receiveBuffer.readUInt16BE(1) & 0x3ff);
        await new Promise(setImmediate);
      }
      await written;
      await volume.close();
      return readings;
    };
    const readings = await pi.run(program, GPIO_SELECT);
    expect(readings.length).toBeGreaterThan(1);
    expect(new Set(readings)).toEqual(new Set([677]));
    expect(rig.readFile('/out.bin').equals(Buffer.alloc(100_000, 7))).toBe(true);
    rig.expectSound();
  });

  it("reads, and lets a neighbour in, while every thread of Node's pool is taken", async () => {
    const rig = cardRig();
    rig.writeFile('/in.bin', CONTENT);
    const pi = await piWithCards({ 8: rig });
    const fifo = join(scratchDirectory(), 'fifo');
    runTool('mkfifo', [fifo]);
    const program = async (sd, wiring, fifo) => {
      const fs = require('node:fs');
      let poolFreed = false;
      // Each holds a thread until the FIFO has a writer.
      const jobs = [0, 1, 2, 3].map(() => fs.promises.open(fifo).finally(() => (poolFreed = true)));
      const volume = await sd.mountSpi(wiring);
      let content;
      const reading = volume.readFile('/in.bin').then((bytes) => (content = bytes));
      let turns = 0;
      for (; !content; await new Promise(setImmediate)) await sd.busLock('spi0').run(() => turns++);
      await reading;
      await volume.close();
      const result = { length: content.length, shared: turns > 10, poolFreed };
      fs.openSync(fifo, 'r+');
      for (const job of jobs) await (await job).close();
      return result;
    };
    const result = await pi.run(program, KERNEL_SELECT, fifo);
    expect(result).toEqual({ length: CONTENT.length, shared: true, poolFreed: false });
  });

  it('lets go of the port when a mount fails', async () => {
    const pi = await piWithCards({ 24: cardRig() });
    const program = async (sd, wiring) => {
      const codes = [];
      for (const options of [wiring, { ...wiring, cs: 24, partition: 3 }, { ...wiring, maxHz: 0 }]) {
        for (const mount of [sd.mountSpi, sd.mountSpiSync]) {
          codes.push((await sd.failure(() => mount(options))).code);
        }
      }
      return codes;
    };
    const codes = ['ENOMEDIUM', 'EMEDIUMTYPE', 'EINVAL'].flatMap((code) => [code, code]);
    expect(await pi.run(program, GPIO_SELECT)).toEqual(codes);
  });

  it.each(['mountSpi', 'mountSpiSync'])('%s lets a process end, and flushes its open file', async (mount) => {
    const rig = cardRig();
    const pi = await piWithCards({ 25: rig });
    const program = async (sd, mount, wiring) => {
      globalThis.file = await (await sd[mount](wiring)).open('/left.txt', 'w');
      await globalThis.file.write('open');
    };
    await pi.run(program, mount, GPIO_SELECT);
    expect(String(rig.readFile('/left.txt'))).toBe('open');
    rig.expectSound();
  });

  it.each([
    ['Pi 4, kernel 6.12', true],
    ['Pi 5, kernel 6.12', false],
  ])('on %s, doctor tells of the slower clock at idle: %s', async (board, told) => {
    const { env } = await piWithCards({ 8: cardRig() }, { board });
    const command = bundle('src/cli/main.ts', scratchDirectory());
    const { stdout, stderr } = await outcomeOf(
      startNode([command, 'doctor', '--spi=0.0', '--dummy=0.1'], env),
    );
    expect(stdout + stderr).toContain('Every step passed');
    expect(/^note +clock .*slower at idle.*fail under load/m.test(stdout)).toBe(told);
  });

  it('runs examples/raspberry-pi.ts', async () => {
    const rig = cardRig();
    const { env } = await piWithCards({ 8: rig });
    const outcome = await outcomeOf(startScript('examples/raspberry-pi.ts', ['1'], env));
    const log = String(rig.readFile('/logs/load.csv'));
    expect(log).toMatch(/^\d{4}-.*Z,[\d.]+\n$/);
    expect(outcome).toEqual({ status: 0, stdout: `SDSC card of 17 MB, fat16\n${log}`, stderr: '' });
    rig.expectSound();
  });

  it('runs examples/raspberry-pi-blocking.ts', async () => {
    const rig = cardRig();
    rig.writeFile('/in.bin', CONTENT);
    const { env } = await piWithCards({ 25: rig });
    const outcome = await outcomeOf(startScript('examples/raspberry-pi-blocking.ts', [], env));
    expect(outcome).toEqual({ status: 0, stdout: 'in.bin, 150001 bytes\n16 MB free\n', stderr: '' });
    expect(rig.card.stats.blocksWritten).toBe(0);
  });
});
