import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { scratchDirectory } from '../support/tools.ts';
import { ROOT } from './card-rig.ts';
import { describeStandIn, recordingChip, standIn } from './stand-in.ts';

const KERNEL_SELECT = { spi: '0.0', dummy: '0.1' };
const GPIO_SELECT = { spi: '0.1', cs: 25 };
const PI_5 = 'Pi 5, kernel 6.12';

/** Opens both ways in one process, so a claim left by the first failure would change the second. */
async function openBothWays(sd, wiring) {
  return [await sd.failure(() => sd.openSpi(wiring)), await sd.failure(() => sd.openSpiSync(wiring))];
}

async function expectRefusal(pi, wiring, message) {
  const errors = await pi.run(openBothWays, wiring);
  expect(errors[0].message).toMatch(message);
  expect(errors[0].message).toContain(`${errors[0].code}: `);
  expect(errors[1]).toEqual(errors[0]);
}

/** Stops in the middle of a transaction, with the card selected. */
function holdCard(sd, wiring) {
  const { device } = sd.openSpiSync(wiring);
  device.select();
  device.transfer(Uint8Array.of(1), new Uint8Array(1), 1000);
  sd.stayAlive();
}

const openAndClose = (sd, wiring) => sd.openSpiSync(wiring).close();

describeStandIn([], 'set-up mistakes on Linux', () => {
  it.each([
    [{ nodes: [] }, KERNEL_SELECT, /^ENOENT: \/dev\/spidev0.0 .*SPI is not enabled.*dtparam=spi=on/],
    [{ nodes: ['0.0'] }, KERNEL_SELECT, /^ENOENT: \/dev\/spidev0.1 .*only spidev0.0.*dtparam=spi=on/],
    [{ board: PI_5, nodes: [] }, KERNEL_SELECT, /^ENOENT: \S+ does not exist: SPI is not enabled; .*spi=on/],
    [{ board: PI_5 }, { spi: '1.0', dummy: '1.2' }, /^ENOENT: .*there is only spidev0.0, spidev0.1; /],
    [{ board: PI_5, nodes: [] }, { spi: '10.0', cs: 25 }, /^EINVAL: .*boot EEPROM.*use bus 0.*spi=on/],
    [{ board: 'not a Pi', nodes: ['10.0'] }, KERNEL_SELECT, /^ENOENT: .*there is only spidev10.0; /],
    [{}, { spi: '1.0', dummy: '1.2' }, /^ENOENT: .*dtoverlay=spi1-3cs/],
    [{}, { spi: '0.1', cs: 8 }, /^EBUSY: BCM 8 is owned by the SPI driver.*use dummy/],
    [{}, { spi: '0.1', cs: 58 }, /^EINVAL: option cs names BCM 58, but pinctrl-bcm2711 ends at 57/],
    [{}, { spi: '0.1', cs: { sysfs: 25 } }, /^EINVAL: option cs names GPIO 25, which the kernel lacks/],
    [{ board: 'no sysfs GPIO' }, GPIO_SELECT, /^ENOTSUP: this kernel has no sysfs GPIO.*pass a function/],
    [
      { board: 'not a Pi' },
      GPIO_SELECT,
      /^ENODEV: .*gpiochip512 \(gpio0\), gpiochip544 \(gpio1\).*chip, line/,
    ],
  ])('on %j, %j names its fix', async (machine, wiring, message) => {
    await expectRefusal(await standIn(machine), wiring, message);
  });

  it.each([
    ['spidev0.1', 'EACCES', /^EACCES: no permission to use \/dev\/spidev0.1.*usermod -aG spi/],
    ['export', 'EACCES', /^EACCES: no permission to drive BCM 25.*usermod -aG gpio/],
    ['export', 'EROFS', /^EACCES: \/sys\/class\/gpio is read-only.*container/],
    ['socket', 'EACCES', /^EPERM: cannot claim SPI bus 0.*AF_UNIX/],
  ])('when %s gives %s, names the fix', async (file, errno, message) => {
    const pi = await standIn();
    pi.kernel.refuse = (path) => path.endsWith(file) && errno;
    await expectRefusal(pi, GPIO_SELECT, message);
  });

  it('gives up on a pin that is exported and never becomes writable', async () => {
    const pi = await standIn();
    pi.kernel.gpio.write('export', '537');
    pi.kernel.refuse = (path) => path.endsWith('direction') && 'EACCES';
    await expect(pi.run(openAndClose, GPIO_SELECT)).rejects.toThrow(/^EACCES: no permission to drive BCM 25/);
  });

  describe('addons', () => {
    /** A Pi with only these packages, copied without the folders in `leaveOut`. */
    async function piWith(packages, leaveOut) {
      const pi = await standIn();
      pi.env.NODE_PATH = scratchDirectory();
      for (const name of packages) {
        const source = join(ROOT, 'node_modules', name);
        const filter = (path) => path !== join(source, leaveOut);
        cpSync(source, join(pi.env.NODE_PATH, name), { recursive: true, filter });
      }
      return pi;
    }
    const SPI_DEVICE = ['spi-device', 'bindings', 'file-uri-to-path'];

    it('says how to get one that is not installed', async () => {
      const message = /^ENOPKG: the addon onoff .*Cannot find module.*build-essential.*npm install onoff/;
      await expectRefusal(await piWith(SPI_DEVICE, 'example'), GPIO_SELECT, message);
    });

    it('says how to get one that is not built', async () => {
      const message = /^ENOPKG: the addon spi-device .*\(Could not locate the bindings file\).*npm rebuild/;
      await expectRefusal(await piWith(SPI_DEVICE, 'build'), KERNEL_SELECT, message);
    });

    it('loads none before the first open', async () => {
      const pi = await standIn();
      const loaded = await pi.run(() => Object.keys(require.cache).filter((path) => path.endsWith('.node')));
      expect(loaded).toEqual([]);
    });

    it('in a worker thread, allows spi-device if no other thread has it, and refuses onoff', async () => {
      const pi = await standIn();
      const program = async (sd, wirings) => {
        const { Worker } = require('node:worker_threads');
        const inWorker = async (wirings) => {
          const open = (sd, all) =>
            Promise.all(all.map((each) => sd.failure(() => sd.openSpiSync(each).close())));
          const script = `require(${JSON.stringify(sd.bundle)}).runProgram(${open}, [${JSON.stringify(wirings)}])`;
          const worker = new Worker(script, { eval: true, stdout: true });
          const exited = require('node:events').once(worker, 'exit');
          const { value } = await require('node:stream/consumers').json(worker.stdout);
          await exited;
          return value;
        };
        const first = await inWorker(wirings);
        sd.openSpiSync(wirings[0]);
        return [...first, ...(await inWorker([wirings[0]]))];
      };
      const [kernelSelect, gpioSelect, otherThread] = await pi.run(program, [KERNEL_SELECT, GPIO_SELECT]);
      expect(kernelSelect).toBeNull();
      expect(gpioSelect.message).toMatch(/^ENOTSUP: .*worker thread; open the card on the main thread/);
      expect(otherThread.message).toMatch(/^ENOTSUP: spi-device has been loaded by another thread/);
    });
  });

  describe('claims', () => {
    it.each([
      [KERNEL_SELECT, 8],
      [GPIO_SELECT, 25],
    ])(
      '%j is EBUSY to a second process, which disturbs nothing, until the first is killed',
      async (wiring, pin) => {
        const chip = recordingChip();
        const pi = await standIn({ chips: { [pin]: chip } });
        const first = await pi.start(holdCard, wiring);
        await expectRefusal(pi, wiring, /^EBUSY: SPI bus 0 is in use by a card in another process.*ss -xlp/);
        first.child.kill('SIGKILL');
        await first.closed;
        expect(chip.log).toEqual(['select', '01 at 1000']);
        await pi.run(openAndClose, wiring);
        expect(chip.log).toEqual(['select', '01 at 1000', 'deselect']);
      },
    );

    it.runIf(process.versions.uv < '1.48' || process.versions.uv >= '1.51')(
      'gives way to the name that version 0.1.0 holds',
      async () => {
        const pi = await standIn();
        await pi.start(
          () => void require('node:net').createServer().listen('\0sdcard-fs/spi0'.padEnd(108, '\0')),
        );
        await expectRefusal(pi, KERNEL_SELECT, /^EBUSY: SPI bus 0 /);
      },
    );

    it('keeps a second process off the same bus and the same pin, but not off another bus', async () => {
      const pi = await standIn({ nodes: ['0.0', '0.1', '1.0', '1.1'] });
      await pi.start(holdCard, GPIO_SELECT);
      await expectRefusal(pi, { spi: '0.1', cs: 24 }, /^EBUSY: SPI bus 0 /);
      await expectRefusal(pi, { spi: '1.1', cs: { sysfs: 537 } }, /^EBUSY: sysfs GPIO 537 /);
      await pi.run(openAndClose, { spi: '1.1', cs: 24 });
    });

    it('ends with the last close, and does not pass to a child that outlives its parent', async () => {
      const pi = await standIn();
      await pi.start((sd, wiring) => {
        sd.openSpiSync(wiring).close();
        sd.stayAlive();
      }, GPIO_SELECT);
      const parent = await pi.start((sd, wiring) => {
        sd.openSpiSync(wiring);
        sd.openSpiSync({ ...wiring, cs: 24 }).close();
        return require('node:child_process').spawn('sleep', ['60'], { stdio: 'ignore' }).pid;
      }, GPIO_SELECT);
      try {
        await expectRefusal(pi, KERNEL_SELECT, /^EBUSY: SPI bus 0 /);
        parent.child.kill('SIGKILL');
        await parent.closed;
        await pi.run(openAndClose, GPIO_SELECT);
      } finally {
        process.kill(parent.value);
      }
    });

    it('is not passed by cluster workers, whose servers would otherwise share one socket', async () => {
      const pi = await standIn();
      const code = await pi.run(async (sd, wiring) => {
        const cluster = require('node:cluster');
        const open = (sd, wiring) => sd.failure(() => sd.openSpiSync(wiring));
        const script = `require(${JSON.stringify(sd.bundle)}).runProgram(${open}, [${JSON.stringify(wiring)}])`;
        const exec = require('node:path').join(process.env.STAND_IN_ROOT, 'worker.cjs');
        require('node:fs').writeFileSync(exec, script);
        cluster.setupPrimary({ exec, execArgv: [], silent: true });
        const fork = async () =>
          JSON.parse(await require('node:events').once(cluster.fork().process.stdout, 'data'));
        const results = [await fork(), await fork()];
        cluster.disconnect();
        return results.map(({ value }) => value?.code ?? 'opened');
      }, KERNEL_SELECT);
      expect(code).toEqual(['opened', 'EBUSY']);
    });

    it('in one process, lets cards share an unwired node and nothing else', async () => {
      const pi = await standIn();
      const wirings = [
        KERNEL_SELECT,
        GPIO_SELECT,
        { spi: '0.1', cs: 24 },
        { spi: 'spidev0.0', dummy: '0.1' },
        { spi: '0.1', dummy: '0.0' },
        { spi: '0.0', cs: 23 },
        { spi: '0.1', cs: { sysfs: 537 } },
      ];
      const open = (sd, all) => Promise.all(all.map((wiring) => sd.failure(() => sd.openSpiSync(wiring))));
      expect((await pi.run(open, wirings)).map((error) => error?.message.split(';')[0])).toEqual([
        undefined,
        undefined,
        undefined,
        'EBUSY: /dev/spidev0.0 is in use by a card in this process',
        'EBUSY: /dev/spidev0.1 is in use as an unwired node in this process',
        'EBUSY: /dev/spidev0.0 is in use by a card in this process',
        'EBUSY: sysfs GPIO 537 is in use by a card in this process',
      ]);
    });
  });
});
