import { sdError } from '../../io/errors.ts';
import { lazy } from '../../io/lazy.ts';
import loaders from './require-addon.cts';

// The parts of the addons that we call. Their own types are absent wherever they failed to install.
export interface SpiTransfer {
  byteLength: number;
  sendBuffer: Uint8Array;
  receiveBuffer: Uint8Array;
  speedHz: number;
  chipSelectChange: boolean;
}

export interface SpiHandle {
  transferSync(message: SpiTransfer[]): void;
  closeSync(): void;
}

export interface Gpio {
  setActiveLow(invert: boolean): void;
  setDirection(direction: 'high'): void;
  writeSync(level: 0 | 1): void;
}

interface Addons {
  'spi-device': { openSync(bus: number, chipSelect: number): SpiHandle };
  onoff: {
    Gpio: { accessible: boolean; new (line: number, direction: 'high', options: { activeLow: false }): Gpio };
  };
}

/** The package whose install script compiles each addon. */
const COMPILED = { 'spi-device': 'spi-device', onoff: 'epoll' };

export function loadAddon<Name extends keyof Addons>(name: Name): Addons[Name] {
  if (process.platform !== 'linux') {
    throw sdError(
      'ENOTSUP',
      `spidev exists on Linux only, and this is ${process.platform}`,
      "use a bridge with 'sdcard-fs/serial', or a simulated card from 'sdcard-fs/sim'",
    );
  }
  if (name === 'onoff' && !lazy.workerThreads().isMainThread) {
    throw sdError(
      'ENOTSUP',
      'a GPIO chip select needs onoff, which crashes Node in a worker thread',
      'open the card on the main thread, use a kernel chip select, or pass a function as cs',
    );
  }
  try {
    return (loaders as { [N in keyof Addons]: () => Addons[N] })[name]();
  } catch (cause) {
    throw Object.assign(loadFailure(name, cause as Error), { cause });
  }
}

function loadFailure(name: keyof Addons, cause: Error): Error {
  const reason = cause.message.split('\n')[0].replace(/\.? Tried:$|\.$/, '');
  if (reason.includes('did not self-register')) {
    return sdError(
      'ENOTSUP',
      `${name} has been loaded by another thread, and cannot be loaded twice`,
      'use SPI from one thread for the life of the process',
    );
  }
  // npm 12 runs only the install scripts that package.json allows. Older versions take the same commands.
  const allow = `npm pkg set --json allowScripts.${COMPILED[name]}=true`;
  return sdError(
    'ENOPKG',
    `the addon ${name} is not installed, or not built for this Node (${reason})`,
    `run "sudo apt install build-essential python3", then "${allow} && npm install ${name} && npm rebuild ${COMPILED[name]}"`,
  );
}
