// The manual's logger, and programs that stop in other ways, as real processes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { check } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { expect, it, onTestFinished } from 'vitest';
import { scratchDirectory } from '../support/tools.ts';
import { blankCard, textOn } from './rig.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const [, EXAMPLE] = /```js\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/logging.md'), 'utf8'));
const IMPORTS = "import { mountSpi } from 'sdcard-fs/linux'; import { createLog } from 'sdcard-fs/log';";

/** Runs a program against a card in an image. `onLine` gets the process with each line that it prints. */
async function run(program, onLine = () => {}) {
  const image = join(scratchDirectory(), 'card.img');
  blankCard(2 ** 24).store.save(image);
  const flags = ['--import', 'tsx', '--import', './sim/preload.ts', '--input-type=module', '-e', program];
  const child = spawn(process.execPath, flags, {
    cwd: ROOT,
    env: { ...process.env, SDCARD_FS_IMAGE: image },
  });
  onTestFinished(() => child.kill('SIGKILL'));
  let stderr = '';
  child.stdout.on('data', (line) => onLine(String(line), child));
  child.stderr.on('data', (text) => (stderr += text));
  const [status] = await once(child, 'close');
  const store = MemoryDevice.from(readFileSync(image));
  return { status, stderr, text: textOn({ store }), problems: check(store).problems };
}

it("the manual's logger stores its last records and closes the card at SIGTERM", async () => {
  const tellOfSample = "setTimeout(() => console.log('sampled'), 1001);";
  const stop = (line, child) => line.includes('sampled') && child.kill('SIGTERM');
  const { status, text, problems } = await run(EXAMPLE + tellOfSample, stop);
  expect(text).toMatch(/^time,load\n(\d{4}-[^,]+Z,[\d.]+\n)+$/);
  expect([status, problems]).toEqual([0, []]);
});

it('a program that runs out of work keeps its records, without waiting for the timer', async () => {
  const log = "createLog({ mount: () => mountSpi({ spi: '0.0', dummy: '0.1' }), syncMs: 1e9 })";
  const { status, text, problems } = await run(`${IMPORTS} ${log}.write('1\\n');`);
  expect([status, text, problems]).toEqual([0, '1\n', []]);
});

it('one that runs out of work with no card ends, and says what is lost', async () => {
  const log = "createLog({ mount: () => Promise.reject(new Error('no card')), timeoutMs: 50, retryMs: 10 })";
  const { status, stderr } = await run(`${IMPORTS} ${log}.write('1\\n');`);
  expect(stderr).toContain('SDCARD_LOG_OFFLINE');
  expect([status, stderr]).toEqual([
    1,
    expect.stringContaining('2 bytes of the log were not stored and are lost'),
  ]);
});
