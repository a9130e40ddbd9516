// `node --import sdcard-fs/preload script.js` puts a simulated card wherever the script looks for one on spidev.

import { existsSync } from 'node:fs';
import { busLock } from '../src/bus/lock.ts';
import type { SpiPort } from '../src/bus/port.ts';
import type { Clock } from '../src/bus/types.ts';
import { format } from '../src/facade/blocking/maintenance.ts';
import { sdError } from '../src/io/errors.ts';
import { monotonicNow } from '../src/io/timers.ts';
import { substituteForSpidev } from '../src/ports/linux/substitute.ts';
import type { CheckedWiring } from '../src/ports/linux/wiring.ts';
import { SimBus } from './bus/bus.ts';
import { SimCard } from './card/card.ts';
import type { VirtualClock } from './clock.ts';
import { ImageStore } from './store/image.ts';
import type { SimStore } from './store/store.ts';

interface Socket {
  readonly card: SimCard<SimStore>;
  readonly bus: SimBus;
  inUse: boolean;
}

const image = process.env.SDCARD_FS_IMAGE;
/** By chip select. A card stays in its socket, so a second mount finds what the first one wrote. */
const sockets = new Map<string, Socket>();

function newCard(): SimCard<SimStore> {
  if (!image) {
    const card = new SimCard();
    format(card.store);
    return card;
  }
  if (sockets.size > 0) throw sdError('EBUSY', `${image} is in another socket`, 'one image makes one card');
  if (!existsSync(image)) {
    const advice = `make it with "npx sdcard-fs format --sim ${image} --size 1G"`;
    throw sdError('ENOENT', `SDCARD_FS_IMAGE names ${image}, which does not exist`, advice);
  }
  return new SimCard({ store: ImageStore.open(image, { mode: 'read-write' }) });
}

function socketAt({ spi, cs }: CheckedWiring): Socket {
  // A script may make its function anew for each mount, so functions cannot be told apart.
  const key = typeof cs === 'function' || cs === undefined ? spi.path : JSON.stringify(cs);
  let socket = sockets.get(key);
  if (!socket) {
    socket = { card: newCard(), bus: new SimBus(), inUse: false };
    sockets.set(key, socket);
    // Left on by mistake, this would send a logger's data nowhere.
    process.stderr.write(`sdcard-fs: the card on ${spi.path} is simulated, in ${image || 'memory'}\n`);
  }
  return socket;
}

/** Waits for the card take no real time, but the script's own do count, so that `syncMs` passes as on a Pi. */
function followingRealTime(clock: VirtualClock): Clock {
  let last = monotonicNow();
  return {
    sleep: (ms) => clock.sleep(ms),
    now(): number {
      const time = monotonicNow();
      clock.sleep(time - last);
      last = time;
      return clock.now();
    },
  };
}

substituteForSpidev((wiring): SpiPort => {
  const socket = socketAt(wiring);
  if (socket.inUse) throw sdError('EBUSY', `the card on ${wiring.spi.path} is open`, 'close it first');
  socket.inUse = true;
  let closed = false;
  return {
    ...socket.bus.port(socket.card),
    clock: followingRealTime(socket.bus.clock),
    lock: busLock(`spi${wiring.spi.bus}`),
    close(): void {
      if (!closed) socket.inUse = false;
      closed = true;
    },
  };
});
