// Uses every entry point, and each module that is loaded only when it is needed.
import assert from 'node:assert/strict';
import { pipeline } from 'node:stream/promises';
import { format, mount, nodeFs, SdCard } from 'sdcard-fs';
import * as blocking from 'sdcard-fs/blocking';
import { mountImage } from 'sdcard-fs/image';
import { mountSpi } from 'sdcard-fs/linux';
import { createLog } from 'sdcard-fs/log';
import { mountSerial } from 'sdcard-fs/serial';
import { SimBus, SimCard } from 'sdcard-fs/sim';

async function main() {
  const card = await SdCard.open(new SimBus().port(new SimCard({ size: 2 ** 23 })));
  await format(card, { label: '記録', codePage: 932 });
  const volume = await mount(card, { codePage: 932 });
  assert.deepEqual([volume.label, volume.constructor.name], ['記録', 'Volume']);
  assert.throws(() => blocking.mount(card), { code: 'EBUSY' });
  await nodeFs(volume).promises.writeFile('/é', 'line\n');
  for await (const line of (await volume.open('/é')).readLines()) console.log(line);
  await pipeline(['row\n'], createLog({ mount: async () => volume, directory: '/logs' }));

  await assert.rejects(mountImage('missing.img'), { code: 'ENOENT' });
  // No addon is beside the bundle, so neither of these reaches a port.
  await assert.rejects(mountSpi({ spi: '0.0', dummy: '0.1' }), { code: /ENOPKG|ENOTSUP/ });
  await assert.rejects(mountSerial({ path: 'missing-port' }), { code: 'ENOPKG' });
}

main();
