// A script for a Raspberry Pi, which knows nothing of the simulator.
import { mountSpi, mountSpiSync } from 'sdcard-fs/linux';

const wiring = { spi: '0.0', dummy: '0.1' };
const volume = await mountSpi(wiring);
await volume.appendFile('/log.csv', 'row\n');
const second = await mountSpi(wiring).catch((error) => error.code);
await volume.close();

const again = mountSpiSync(wiring);
console.log(JSON.stringify([again.readFile('/log.csv', 'utf8'), second]));
again.close();
