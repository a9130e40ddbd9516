// The packed package on Debian 13's Node and kernel, judged by that kernel's own SD, FAT and exFAT drivers.
import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { fsckFindings, patternBytes } from '../support/images.ts';
import { describeWith, runTool, scratchDirectory } from '../support/tools.ts';
import { boot } from './machine.ts';
import { buildSystem } from './system.ts';

const TOOLS = [
  'apt',
  'qemu-system-misc',
  'g++-riscv64-linux-gnu',
  'device-tree-compiler',
  'cpio',
  'dosfstools',
  'exfatprogs',
];

/** Our commands run in a zone that is 330 minutes from UTC all year, so that a mistake about zones shows. */
const ENV = "TZ=Asia/Kolkata SDCARD_FS_TARGET='--spi 0.0 --dummy 0.1'";
/** FAT stores local time, and exFAT the offset with it. */
const MOUNT = { fat32: '-t vfat -o utf8,time_offset=330', exfat: '-t exfat' };
/** The guest's clock is set to this. */
const NOW = Date.UTC(2031, 4, 6, 7, 8, 10) / 1000;

/** Parents come first, and a directory has no content. */
const TREE = [
  ['README.TXT', 'a short name'],
  ['empty', ''],
  ['Größe ½ – Привет 日本語 🙂.txt', 'a name from four scripts, and beyond 16 bits'],
  [`${'long '.repeat(40)}name.csv`, patternBytes(513)],
  ['Données'],
  ['Données/several clusters.bin', patternBytes(40_001, 2)],
  ['Données/更深'],
  ['Données/更深/MiXed.Case', patternBytes(4096, 3)],
].map(([path, content], index) => ({
  path,
  content,
  time: Date.UTC(1999 + 5 * index, index, 28, 22, 45, 2 * index) / 1000,
}));

function writeTree(top) {
  mkdirSync(top);
  for (const { path, content } of TREE) {
    if (content === undefined) mkdirSync(join(top, path));
    else writeFileSync(join(top, path), content);
  }
  for (const { path, time } of TREE) utimesSync(join(top, path), time, time);
}

/** What the guest's `describe` prints for a copy of the tree. */
const DESCRIBED = TREE.flatMap(({ path, content, time }) => [
  `${time} ./${path}`,
  ...(content === undefined ? [] : [`${createHash('sha256').update(content).digest('hex')}  ./${path}`]),
]).sort();

describeWith(TOOLS, "on Debian 13's kernel and Node, in QEMU", () => {
  let home;
  let guest;
  const card = () => join(home, 'card.img');
  const described = async (directory) =>
    (await guest.run(`describe ${directory}`)).trimEnd().split('\n').sort();
  const ours = (command) => guest.run(`use_driver spidev; ${ENV} ${command}`);

  async function fsck(type) {
    const start = await guest.run('cat /sys/block/mmcblk0/mmcblk0p1/start');
    const partition = join(scratchDirectory(), 'partition.img');
    runTool('dd', [
      `if=${card()}`,
      `of=${partition}`,
      'bs=1M',
      'conv=sparse',
      'iflag=skip_bytes',
      `skip=${start * 512}`,
    ]);
    return fsckFindings(type, partition);
  }

  beforeAll(async () => {
    home = mkdtempSync(join(tmpdir(), 'sdcard-fs-'));
    const system = await buildSystem(home, (root) => writeTree(join(root, 'tree')));
    writeFileSync(card(), '');
    // Large enough to be an SDHC card.
    truncateSync(card(), 2 ** 32);
    guest = await boot(home, system, card());
    await guest.run(`date -s @${NOW}; wait_for /dev/spidev0.1`);
  });

  afterAll(async () => {
    await guest?.stop();
    rmSync(home, { recursive: true, force: true });
  });

  it('has no network', async () => {
    expect(await guest.run('ls /sys/class/net')).toBe('lo\n');
  });

  // Each test goes on from the card that the one before it left.
  describe.each(['fat32', 'exfat'])('%s', (type) => {
    const CLEAN_RUN = ['async', 'blocking']
      .map((name) => `${name} ${type} unclean: false retries: 0\n`)
      .join('');

    it('is written through both facades', async () => {
      // The emulated bus moves some tens of kilobytes a second, so the format is made here, with small clusters.
      const command = join(home, 'root/project/node_modules/.bin/sdcard-fs');
      runTool(command, ['format', '--yes', '--image', card(), '--type', type, '--cluster-size', '4K']);
      expect(await ours('node copy.mjs put /tree')).toBe(CLEAN_RUN);
    });

    it("is read back by the kernel's drivers, with its names and times", async () => {
      await guest.run('use_driver mmc_spi; wait_for /dev/mmcblk0p1');
      expect(await fsck(type)).toBe('');
      await guest.run(`mount ${MOUNT[type]} /dev/mmcblk0p1 /card`);
      expect(await described('/card/async')).toEqual(DESCRIBED);
      expect(await described('/card/blocking')).toEqual(DESCRIBED);
      expect(await guest.run('cat /card/now.log')).toBe('async\nblocking\n');
      const written = Number(await guest.run('stat -c %Y /card/now.log'));
      expect(written).toBeGreaterThanOrEqual(NOW);
      expect(written).toBeLessThanOrEqual(Number(await guest.run('date +%s')));
    });

    it('is written by the kernel, and read back through both facades', async () => {
      await guest.run(
        'cd /card; rm -r async; mv blocking Verschoben; cp -rp /tree kernel; echo kernel >>now.log',
      );
      await guest.run('umount /card');
      expect(await guest.run('dmesg')).not.toMatch(/(FAT-fs|exFAT-fs).*(error|corrupt|not properly)/i);
      expect(await ours(`node copy.mjs get /tmp/${type}`)).toBe(CLEAN_RUN);
      for (const top of [`/tmp/${type}/async`, `/tmp/${type}/blocking`]) {
        expect(await guest.run(`ls -1 ${top} | cat`)).toBe('Verschoben\nkernel\nnow.log\n');
        expect(await described(`${top}/kernel`)).toEqual(DESCRIBED);
        expect(await described(`${top}/Verschoben`)).toEqual(DESCRIBED);
        expect(await guest.run(`cat ${top}/now.log`)).toBe('async\nblocking\nkernel\n');
      }
    });
  });

  it('passes doctor', async () => {
    expect(await ours('sdcard-fs doctor')).toMatch(/SDHC.*Every step passed/s);
  });

  it('drives a GPIO chip select through sysfs, and raises it at exit', async () => {
    const pin = Number(await guest.run('cat /sys/class/gpio/gpiochip*/base')) + 3;
    expect(await guest.run(`node exit.mjs ${pin}; cat /sys/class/gpio/gpio${pin}/value`)).toBe('0\n1\n');
  });
});
