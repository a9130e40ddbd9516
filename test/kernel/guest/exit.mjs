// Ends in the middle of an async transfer with a GPIO chip select, having printed the pin's level.
import { readFileSync } from 'node:fs';
import { openSpi } from 'sdcard-fs/linux';

const sysfs = Number(process.argv[2]);
const { device } = await openSpi({ spi: '0.1', cs: { sysfs } });
await device.select();
device.transfer(new Uint8Array(4096), new Uint8Array(4096), 400_000);
process.stdout.write(readFileSync(`/sys/class/gpio/gpio${sysfs}/value`));
process.exit();
