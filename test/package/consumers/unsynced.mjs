// Never syncs, and ends once the image shows its row all the same.
import assert from 'node:assert/strict';
import { copyFileSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { mountImage } from 'sdcard-fs/image';
import { mountSpi } from 'sdcard-fs/linux';

const volume = await mountSpi({ spi: '0.1', cs: 25, syncMs: 200 });
const file = await volume.open('/log.csv', 'a');
await file.write('a row to look for');
while (!readFileSync(process.env.SDCARD_FS_IMAGE).includes('a row to look for')) await setTimeout(50);

// What a power cut would leave now is unclean. Mounting it loads the check, which nothing has needed so far.
copyFileSync(process.env.SDCARD_FS_IMAGE, 'cut.img');
await volume.close();
const repaired = await mountImage('cut.img', { repair: true });
assert(repaired.repairs);
await repaired.close();
