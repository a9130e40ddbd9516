// npm run test:soak [-- TYPE SEED]: a simulated year of logging on each format.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { getHeapCodeStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { runFsck } from '../support/fsck.ts';
import { Soak } from './soak.ts';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');
const [only, seed = '1'] = process.argv.slice(2);
const directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-soak-'));
process.on('exit', () => rmSync(directory, { recursive: true }));

/** Without compiled code, which grows for as long as rare paths keep turning hot. */
function heapKiB() {
  collectGarbage();
  const code = getHeapCodeStatistics();
  return (
    (process.memoryUsage().heapUsed - code.code_and_metadata_size - code.bytecode_and_metadata_size) >> 10
  );
}

for (const type of only ? [only] : ['fat12', 'fat16', 'fat32', 'exfat']) {
  const soak = new Soak({ type, seed: Number(seed), days: 365, troublesPerDay: 4, logBytes: 2 ** 20 });
  const months = [];
  const counts = await soak.run((day, syncBytes) => {
    if (day % 30 !== 29) return;
    months.push({ heapKiB: heapKiB(), syncBytes });
  });
  console.log(type, JSON.stringify(counts));
  for (const name of ['heapKiB', 'syncBytes'])
    console.log(`  ${name} by month:`, ...months.map((month) => month[name]));
  assert.ok(months.at(-1).heapKiB < months[2].heapKiB + 1024, 'memory grows');
  assert.ok(months.at(-1).syncBytes < 1.25 * months[0].syncBytes, 'a sync costs more and more');
  for (const card of soak.cards) {
    const { status, output } = runFsck(type, soak.saveVolume(card, join(directory, 'card.img')));
    assert.equal(status, 0, output);
  }
}
