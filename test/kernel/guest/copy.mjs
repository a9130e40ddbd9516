// Copies trees, with their times, once through each facade. `put FROM` fills /async and /blocking on the card,
// and `get TO` fetches the whole card into TO/async and TO/blocking.
import * as fs from 'node:fs/promises';
import { mountSpi, mountSpiSync } from 'sdcard-fs/linux';

const [direction, local] = process.argv.slice(2);

async function copy(source, from, target, to) {
  const stats = await source.stat(from);
  if (stats.isDirectory()) {
    await target.mkdir(to, { recursive: true });
    for (const name of await source.readdir(from))
      await copy(source, `${from}/${name}`, target, `${to}/${name}`);
  } else {
    await target.writeFile(to, await source.readFile(from));
  }
  await target.utimes(to, stats.mtime, stats.mtime);
}

for (const [facade, mount] of Object.entries({ async: mountSpi, blocking: mountSpiSync })) {
  const volume = await mount({ spi: '0.0', dummy: '0.1' });
  if (direction === 'put') {
    await copy(fs, local, volume, `/${facade}`);
    await volume.appendFile('/now.log', `${facade}\n`);
  } else {
    await copy(volume, '/', fs, `${local}/${facade}`);
  }
  console.log(facade, volume.type, `unclean: ${volume.unclean}`, `retries: ${volume.device.retries}`);
  await volume.close();
}
