import { expect, it } from 'vitest';
import { parseTarget, parseTargetArgs } from './parse.ts';

const fromVariable = (text, flags = {}) => parseTarget(flags, { SDCARD_FS_TARGET: text });

it.each([
  ['--spi 0.0 --dummy 0.1', { kind: 'spi', wiring: { spi: '0.0', dummy: '0.1' } }],
  ['--spi=0.1 --cs=25 --max-hz 4M', { kind: 'spi', wiring: { spi: '0.1', cs: 25 }, maxHz: 4_000_000 }],
  ['--spi 0.1 --cs 0', { wiring: { cs: 0 } }],
  ['--spi 0.1 --cs gpio1:7', { wiring: { cs: { chip: 'gpio1', line: 7 } } }],
  ['--spi 0.1 --cs sysfs:537', { wiring: { cs: { sysfs: 537 } } }],
  [' --serial\tCOM3 ', { kind: 'serial', options: { path: 'COM3' }, maxHz: 1_000_000 }],
  [
    '--serial /dev/ttyACM0 --bridge espruino --baud-rate 9600 --spi SPI2 --cs B1 --sck A5 --miso A6 --mosi A7',
    {
      options: {
        bridge: 'espruino',
        baudRate: 9600,
        spi: 'SPI2',
        cs: 'B1',
        sck: 'A5',
        miso: 'A6',
        mosi: 'A7',
      },
    },
  ],
  ['--image "C:\\My cards\\it\'s.img"', { kind: 'image', path: "C:\\My cards\\it's.img" }],
  ["--sim='a b'.img --max-hz 12.5MHz", { kind: 'sim', path: 'a b.img', maxHz: 12_500_000 }],
  ['--sim a --max-hz 400k', { maxHz: 400_000 }],
])('reads %s, and its own text again', (text, expected) => {
  const target = fromVariable(text);
  expect(target).toMatchObject(expected);
  expect(fromVariable(target.text)).toEqual(target);
});

it.each([
  ['', /^EINVAL: no card is named.*SDCARD_FS_TARGET/],
  ['--cs 25', /^EINVAL: no card is named/],
  ['--spi 0.0', /^EINVAL: --spi needs exactly one of --dummy and --cs/],
  ['--spi 0.0 --dummy 0.1 --cs 25', /^EINVAL: --spi needs exactly one/],
  ['--spi 0.1 --cs B6', /^EINVAL: --cs must be a BCM number.*not "B6"/],
  ['--spi 0.1 --cs 25 --sck A5', /^EINVAL: --sck does not go with --spi/],
  ['--spi 0.1 --serial COM3', /^EINVAL: --spi does not go with --serial/],
  ['--image a --sim b', /^EINVAL: --sim does not go with --image/],
  ['--image a --max-hz 1M', /^EINVAL: --max-hz does not go with --image/],
  ['--image ""', /^EINVAL: --image is empty/],
  ['--serial COM3 --bridge serprog', /^EINVAL: --bridge must be buspirate or espruino/],
  ['--serial COM3 --baud-rate fast', /^EINVAL: --baud-rate must be a whole number/],
  ['--sim a --max-hz 0', /^EINVAL: --max-hz must be a frequency/],
  ['--sim a --max-hz 4G', /^EINVAL: --max-hz must be a frequency/],
  ['--image "a', /^EINVAL: in SDCARD_FS_TARGET: a quote is not closed/],
  ['--img a', /^EINVAL: in SDCARD_FS_TARGET: Unknown option '--img'/],
  ['card.img', /^EINVAL: in SDCARD_FS_TARGET: Unexpected argument 'card.img'; give --spi/],
  ['--image', /^EINVAL: in SDCARD_FS_TARGET: .*--image.*missing/],
])('refuses %j', (text, message) => {
  expect(() => fromVariable(text)).toThrow(message);
});

it('ignores the variable when the flags name a card, and otherwise lets them amend it', () => {
  expect(fromVariable('--nonsense', { image: 'a', json: true }).text).toBe('--image a');
  expect(fromVariable('--spi 0.1 --cs 25 --max-hz 8M', { maxHz: '1M' }).text).toBe(
    '--spi 0.1 --cs 25 --max-hz 1M',
  );
});

it('separates switches from the flags', () => {
  const parsed = parseTargetArgs(['--raw', '--serial', 'COM3', '--baud-rate=9600'], ['raw', 'help']);
  expect(parsed).toEqual({ raw: true, serial: 'COM3', baudRate: '9600' });
});
