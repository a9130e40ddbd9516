// Never syncs, and ends once the image shows its row all the same.
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { mountSpi } from 'sdcard-fs/linux';

const volume = await mountSpi({ spi: '0.1', cs: 25, syncMs: 200 });
const file = await volume.open('/log.csv', 'a');
await file.write('a row to look for');
while (!readFileSync(process.env.SDCARD_FS_IMAGE).includes('a row to look for')) await setTimeout(50);
await volume.close();
