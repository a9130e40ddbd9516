// Samples a pin ten times a second, on a Puck.js. With callbacks, the timer goes on while the card is busy.
const ROWS_PER_SYNC = 10;

const volume = require('sdcard-fs').connect(SPI1, D31, { sck: D28, miso: D30, mosi: D29, crc: true });
const log = volume.open('/samples.csv', 'a');
let rows = 0;

// The slow calls are over, so the watchdog can be short.
E.enableWatchdog(5);

function report(error) {
  if (error) print(error.message);
}

const timer = setInterval(() => {
  log.write(`${getTime().toFixed(3)},${analogRead(D2)}\n`, report);
  if (++rows % ROWS_PER_SYNC === 0) log.sync(report);
}, 100);

// Closing finishes the writes that are still waiting.
setWatch(
  () => {
    clearInterval(timer);
    volume.close();
  },
  BTN,
  { edge: 'rising', debounce: 50 },
);
