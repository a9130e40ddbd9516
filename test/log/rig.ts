import { format, mount } from 'sdcard-fs/blocking';
import { createLog } from 'sdcard-fs/log';
import { mountSimulated, SimBus, SimCard } from 'sdcard-fs/sim';

export const NOON = Date.UTC(2031, 4, 17, 12);
const EVENTS = ['online', 'offline', 'repair', 'file', 'delete', 'sync', 'duplicate', 'drop'];

export function blankCard(size = 2 ** 21, options = {}) {
  const card = new SimCard({ size });
  format(card.store, { serial: 1, ...options });
  return card;
}

/** What a PC does with a card. */
export function onPc(store, work) {
  const volume = mount(store);
  try {
    return work(volume);
  } finally {
    volume.close();
  }
}

/** The text of each file in the log's directory, in the order of their names, as a power cut would leave them. */
export function filesOn(card) {
  return onPc(card.store.clone(), (volume) => {
    const names = volume.stat('/logs', { throwIfNoEntry: false }) ? volume.readdir('/logs').sort() : [];
    return Object.fromEntries(names.map((name) => [name, volume.readFile(`/logs/${name}`, 'utf8')]));
  });
}

export const textOn = (card) => Object.values(filesOn(card)).join('');

/** A socket on a simulated bus, and logs that use whichever card is in it. */
export class Socket {
  bus = new SimBus({ concurrent: true });
  clock = this.bus.clock;

  constructor(card = blankCard()) {
    this.card = card;
    this.bus.port(card);
  }

  swap(card) {
    if (card !== this.card) this.bus.swap(this.card, card);
    this.card = card;
    card.insert();
  }

  mount = () => mountSimulated({ bus: this.bus, card: this.card });

  /** `log.seen` has the argument of each event, by its name. */
  log(options = {}) {
    const { mount, clock } = this;
    const log = createLog({ mount, clock, timeZone: 'utc', now: () => NOON + clock.now(), ...options });
    const seen = Object.fromEntries(EVENTS.map((name) => [name, []]));
    for (const name of EVENTS) log.on(name, (value) => seen[name].push(value));
    return Object.assign(log, { seen });
  }
}
