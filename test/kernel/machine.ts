// QEMU's sifive_u board, which has an SD card on an SPI controller. The guest has no network.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { run } from '../package/pack.ts';

const QEMU = 'qemu-system-riscv64';
const BOARD = '-M sifive_u -smp 2 -m 1G -nic none -display none -monitor none'.split(' ');
const TWO_CHIP_SELECTS = ['-global', 'driver=sifive.spi,property=num-cs,value=2'];
const STEP_MS = 800_000;
const CARD_BUS = '/soc/spi@10050000';

/** The board's own tree with the card's bus as bus 0, an unwired node on it, and no flash or Ethernet. */
async function deviceTree(home) {
  const path = join(home, 'board.dtb');
  await run(home, QEMU, ...BOARD, '-M', `dumpdtb=${path}`);
  const edit = (flag, ...args) => run(home, 'fdtput', flag, path, ...args);
  await edit('--remove', '/soc/ethernet@10090000', '/soc/spi@10040000');
  await edit('--type=s', '/aliases', 'spi0', CARD_BUS);
  const unwired = `${CARD_BUS}/unwired@1`;
  await edit('--create', unwired);
  // spidev binds only to the chips on its own list.
  await edit('--type=s', unwired, 'compatible', 'rohm,dh2228fv');
  await edit('--type=u', unwired, 'reg', '1');
  await edit('--type=u', unwired, 'spi-max-frequency', '20000000');
  return path;
}

/** Boots with the image `card` in the socket, and resolves once the guest takes commands. */
export async function boot(home, { kernel, initramfs }, card) {
  const args = [
    ...BOARD,
    ...TWO_CHIP_SELECTS,
    ...['-dtb', await deviceTree(home), '-kernel', kernel, '-initrd', initramfs],
    ...['-append', 'console=ttySIF0 loglevel=1 panic=-1', '-no-reboot', '-serial', 'stdio'],
    ...['-drive', `file=${card},if=sd,format=raw,cache=unsafe`],
  ];
  // The console goes to a file, because this UART drops what a full pipe does not take.
  const log = join(home, 'console.log');
  const logFile = openSync(log, 'a');
  const qemu = spawn(QEMU, args, { stdio: ['pipe', logFile, logFile] });
  closeSync(logFile);
  const ended = once(qemu, 'close');
  const kill = () => qemu.kill('SIGKILL');
  process.once('exit', kill);
  // A write to a QEMU that has died is reported below, with its own words.
  qemu.stdin.on('error', () => {});
  let taken = 0;

  async function outcome() {
    for (const deadline = Date.now() + STEP_MS; ; await setTimeout(50)) {
      const stopped = qemu.exitCode !== null || qemu.signalCode !== null;
      const text = readFileSync(log, 'utf8').slice(taken);
      const end = /@@ (\d+)\n/.exec(text);
      if (end) {
        taken += end.index + end[0].length;
        return { status: Number(end[1]), output: text.slice(0, end.index) };
      }
      if (stopped || Date.now() > deadline) throw new Error(`the guest has stopped, or hangs:\n${text}`);
    }
  }
  await outcome();

  return {
    /** Runs a line of shell that must succeed, and returns its output. */
    async run(command) {
      qemu.stdin.write(`${command}\n`);
      const { status, output } = await outcome();
      if (status !== 0) throw new Error(`${command} ended with status ${status}:\n${output}`);
      return output.replace(/^Warning: disabling flag --expose_wasm.*\n/gm, '');
    },
    async stop() {
      kill();
      await ended;
    },
  };
}
