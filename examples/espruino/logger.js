// Logs the temperature once a second, on a Puck.js. A power cut costs the rows since the last sync.
const ROWS_PER_SYNC = 10;

const volume = require('sdcard-fs').connect(SPI1, D31, { sck: D28, miso: D30, mosi: D29, crc: true });
if (volume.unclean) print('The card was not closed. Check it on a computer when you can.');

try {
  volume.mkdir('/logs');
} catch (error) {
  if (error.code !== 'EEXIST') throw error;
}
const log = volume.open('/logs/temperature.csv', 'a');
let rows = 0;

const timer = setInterval(() => {
  log.write(`${new Date().toISOString()},${E.getTemperature()}\n`);
  if (++rows % ROWS_PER_SYNC === 0) log.sync();
}, 1000);

// Nothing closes the volume unless the program does: press the button before you pull the card.
setWatch(
  () => {
    clearInterval(timer);
    volume.close();
  },
  BTN,
  { edge: 'rising', debounce: 50 },
);
