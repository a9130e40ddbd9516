// A user's program for a Raspberry Pi with two cards, one in each wiring.
import { mountSpi, mountSpiSync } from 'sdcard-fs/linux';

const first = await mountSpi({ spi: '0.0', dummy: '0.1' });
await first.writeFile('/async.txt', 'on CE0');
await first.close();

const second = mountSpiSync({ spi: '0.1', cs: 25 });
second.writeFile('/blocking.txt', 'on a GPIO');
second.close();
