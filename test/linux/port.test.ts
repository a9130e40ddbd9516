import { describe, expect, it } from 'vitest';
import { BOARDS } from './kernel/boards.ts';
import { describeStandIn, recordingChip, standIn } from './stand-in.ts';

const KERNEL_SELECT = { spi: '0.0', dummy: '0.1' };
const GPIO_SELECT = { spi: '0.1', cs: 25 };

async function twoTransfers(sd, open, wiring) {
  const port = await sd[open](wiring);
  const rx = new Uint8Array(8).fill(7);
  await sd.exchange(port.dummy, [0xff], 400_000);
  await port.device.select();
  await port.device.transfer(Uint8Array.of(9, 1, 2).subarray(1), rx.subarray(1, 3), 1000);
  await port.device.transfer(new Uint8Array(0), new Uint8Array(0), 1000);
  await port.device.transfer(Uint8Array.of(3), rx.subarray(4, 5), 12_500_000.5);
  await port.device.deselect();
  await port.close();
  return [...rx];
}

async function oneByte(sd, wiring) {
  const port = sd.openSpiSync(wiring);
  await sd.exchange(port.device, [1]);
  port.close();
}

const ONE_BYTE = ['select', '01 at 1000000', 'deselect'];

describeStandIn([], 'the Linux port, on the real addons', () => {
  describe.each(['openSpi', 'openSpiSync'])('%s', (open) => {
    const received = [7, 0xfe, 0xfd, 7, 0xfc, 7, 7, 7];

    it('holds a kernel chip select across transfers, and releases it with a byte of 0xFF', async () => {
      const [chip, dummy] = [recordingChip(), recordingChip()];
      const pi = await standIn({ chips: { 8: chip }, dummy });
      expect(await pi.run(twoTransfers, open, KERNEL_SELECT)).toEqual(received);
      expect(chip.log).toEqual(['select', '0102 at 1000', '03 at 12500000', 'ff at 12500000', 'deselect']);
      expect(dummy.log).toEqual(['select', 'ff at 400000', 'deselect']);
    });

    it('holds a GPIO chip select, with no glitch at either end and the chip on CE0 left alone', async () => {
      const [chip, neighbour] = [recordingChip(), recordingChip()];
      const pi = await standIn({ chips: { 25: chip, 8: neighbour } });
      expect(await pi.run(twoTransfers, open, GPIO_SELECT)).toEqual(received);
      expect(chip.log).toEqual(['select', '0102 at 1000', '03 at 12500000', 'deselect']);
      expect(neighbour.log).toEqual([]);
      expect(pi.kernel.gpio.lines.get(537).output).toBe(true);
    });

    it.each([KERNEL_SELECT, GPIO_SELECT])(
      'closes %j twice, deselected, and then gives EBADF',
      async (wiring) => {
        const pi = await standIn();
        const program = async (sd, open, wiring) => {
          const descriptors = () => require('node:fs').readdirSync('/proc/self/fd').length;
          const cycle = async () => {
            const port = await sd[open](wiring);
            await port.device.select();
            const transfer = port.device.transfer(new Uint8Array(512), new Uint8Array(512), 1000);
            await Promise.all([port.close(), port.close(), transfer]);
            return port;
          };
          await cycle();
          const before = descriptors();
          const { device, dummy } = await cycle();
          const errors = [
            await sd.failure(() => device.select()),
            await sd.failure(() => sd.exchange(dummy, [1])),
          ];
          return { leaked: descriptors() - before, codes: errors.map((error) => error.code) };
        };
        expect(await pi.run(program, open, wiring)).toEqual({ leaked: 0, codes: ['EBADF', 'EBADF'] });
        expect([...pi.wires.low]).toEqual([]);
      },
    );
  });

  it('lets the event loop turn after any but a short transfer of an async port', async () => {
    const pi = await standIn();
    const promised = await pi.run(async (sd, wiring) => {
      const { dummy } = await sd.openSpi(wiring);
      const send = (length, hz) => dummy.transfer(new Uint8Array(length), new Uint8Array(length), hz);
      const results = [send(515, 25e6), send(4096, 25e6), send(25, 400e3)];
      await Promise.all(results);
      return results.map((result) => result instanceof Promise);
    }, KERNEL_SELECT);
    expect(promised).toEqual([false, true, true]);
  });

  it('sends a long async transfer in slices, in one selection, with a turn after each', async () => {
    const chip = recordingChip();
    const pi = await standIn({ chips: { 8: chip } });
    const bytes = Array.from({ length: 400 }, (_, at) => at % 251);
    const program = async (sd, wiring, bytes) => {
      const { device } = await sd.openSpi(wiring);
      let turns = 0;
      const count = () => setImmediate(() => count(turns++)).unref();
      count();
      return { answer: await sd.exchange(device, bytes), turns };
    };
    const { answer, turns } = await pi.run(program, KERNEL_SELECT, bytes);
    expect(answer).toEqual(bytes.map((byte) => 255 - byte));
    expect(turns).toBeGreaterThanOrEqual(3);
    const sent = ['00010203', 'bbbcbdbe', '7b7c7d7e', 'ff'].map((start) => `${start} at 1000000`);
    expect(chip.log).toEqual(['select', ...sent, 'deselect']);
  });

  it("clocks as a transfer asks, whatever the node's own speed, up to the controller's limit", async () => {
    const dummy = recordingChip();
    const pi = await standIn({ dummy });
    const program = async (sd, wiring) => {
      const port = sd.openSpiSync(wiring);
      require('spi-device')
        .openSync(0, 1, { maxSpeedHz: 500_000 })
        .transferSync([{ sendBuffer: Buffer.of(1), byteLength: 1 }]);
      for (const hz of [25e6, 200e6]) await sd.exchange(port.dummy, [2], hz);
    };
    await pi.run(program, KERNEL_SELECT);
    expect(dummy.log.filter((line) => line.includes(' at '))).toEqual([
      '01 at 500000',
      '02 at 25000000',
      '02 at 125000000',
    ]);
  });

  it.each([
    [4096, 4096],
    [65536, 65536],
    [1000, 896],
  ])('with bufsiz %i, offers transfers of %i bytes, the most that the kernel takes', async (bufsiz, most) => {
    const pi = await standIn({ bufsiz });
    const [maxTransfer, error] = await pi.run(async (sd, wiring) => {
      const { device } = sd.openSpiSync(wiring);
      await sd.exchange(device, new Uint8Array(device.maxTransfer));
      const error = await sd.failure(() => sd.exchange(device, new Uint8Array(device.maxTransfer + 1)));
      return [device.maxTransfer, error];
    }, KERNEL_SELECT);
    expect(maxTransfer).toBe(most);
    expect(error.message).toMatch(/^EIO: \/dev\/spidev0.0 refused a transfer as too long/);
  });

  it('assumes the default bufsiz where it cannot be read', async () => {
    const pi = await standIn();
    pi.kernel.refuse = (path) => path.endsWith('bufsiz') && 'ENOENT';
    expect(await pi.run((sd, wiring) => sd.openSpiSync(wiring).device.maxTransfer, KERNEL_SELECT)).toBe(4096);
  });

  it.each(Object.keys(BOARDS).filter((name) => name.startsWith('Pi')))(
    'finds BCM 25 on %s',
    async (board) => {
      const chip = recordingChip();
      const pi = await standIn({ board, chips: { 25: chip } });
      await pi.run(oneByte, GPIO_SELECT);
      expect(chip.log).toEqual(ONE_BYTE);
    },
  );

  it.each([{ chip: 'gpio1', line: 25 }, { chip: 'gpiochip544', line: 25 }, { sysfs: 569 }])(
    'finds %j on another board',
    async (cs) => {
      const chip = recordingChip();
      const pi = await standIn({ board: 'not a Pi', chips: { 25: chip } });
      await pi.run(oneByte, { spi: '/dev/spidev0.1', cs });
      expect(chip.log).toEqual(ONE_BYTE);
    },
  );

  it('takes over a pin that was left exported as an inverted input', async () => {
    const chip = recordingChip();
    const pi = await standIn({ chips: { 25: chip } });
    pi.kernel.gpio.write('export', '537');
    pi.kernel.gpio.write('gpio537/active_low', '1');
    await pi.run(oneByte, GPIO_SELECT);
    expect(chip.log).toEqual(ONE_BYTE);
  });

  it('exports a pin again that was unexported between two opens', async () => {
    const chip = recordingChip();
    const pi = await standIn({ chips: { 25: chip } });
    await pi.run(async (sd, wiring) => {
      sd.openSpiSync(wiring).close();
      require('node:fs').writeFileSync('/sys/class/gpio/unexport', '537');
      await sd.exchange(sd.openSpiSync(wiring).device, [1]);
    }, GPIO_SELECT);
    expect(chip.log).toEqual(ONE_BYTE);
  });

  it('waits for udev to open a new pin to the gpio group', async () => {
    const chip = recordingChip();
    const pi = await standIn({ chips: { 25: chip } });
    let refusals = 3;
    pi.kernel.refuse = (path) => path.endsWith('direction') && refusals-- > 0 && 'EACCES';
    pi.kernel.gpio.write('export', '537');
    await pi.run(oneByte, GPIO_SELECT);
    expect(chip.log).toEqual(ONE_BYTE);
  });

  it("awaits the user's own chip select, which needs no sysfs and no onoff", async () => {
    const pi = await standIn({ board: 'no sysfs GPIO' });
    const result = await pi.run(async (sd) => {
      const levels = [];
      const cs = (level) => new Promise((resolve) => setTimeout(() => resolve(levels.push(level)), 2));
      const port = await sd.openSpi({ spi: '0.1', cs });
      await sd.exchange(port.device, [1]);
      const seen = [...levels];
      await port.close();
      const blocking = await sd.failure(() => sd.openSpiSync({ spi: '0.1', cs }));
      return [seen, blocking.code, Object.keys(require.cache).some((path) => path.includes('onoff'))];
    });
    expect(result).toEqual([[1, 0, 1], 'EINVAL', false]);
  });

  it.each([1000, 25e6])("reports a controller's fault at %i Hz, and works afterwards", async (hz) => {
    const pi = await standIn({ chips: { 8: recordingChip() } });
    pi.kernel.nodes['0.0'].failNext = 'ETIMEDOUT';
    const program = async (sd, wiring, hz) => {
      const { device } = await sd.openSpi(wiring);
      return [await sd.failure(() => sd.exchange(device, [1], hz)), await sd.exchange(device, [1], hz)];
    };
    const [error, answer] = await pi.run(program, KERNEL_SELECT, hz);
    expect(error.message).toMatch(/^EIO: \/dev\/spidev0.0 failed: ETIMEDOUT/);
    expect(answer).toEqual([0xfe]);
  });

  it('opens and closes under the lock named after its bus', async () => {
    const pi = await standIn({ nodes: ['1.0', '1.2'] });
    const events = await pi.run(async (sd) => {
      const wiring = { spi: '1.0', dummy: '1.2' };
      const events = [];
      const whileHeld = async (name, action) => {
        await sd.busLock('spi1').acquire();
        const result = action().finally(() => events.push(name));
        await new Promise((resolve) => setTimeout(resolve, 10));
        events.push((await sd.failure(() => sd.openSpiSync(wiring))).code);
        sd.busLock('spi1').release();
        return result;
      };
      const port = await whileHeld('opened', () => sd.openSpi(wiring));
      await whileHeld('closed', () => port.close());
      return [...events, port.lock === sd.busLock('spi1')];
    });
    expect(events).toEqual(['EBUSY', 'opened', 'EBUSY', 'closed', true]);
  });
});
