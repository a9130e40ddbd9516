import type { SdCard } from '../src/facade/async/card.ts';
import { mountPort } from '../src/facade/async/mount.ts';
import type { Volume } from '../src/facade/async/volume.ts';
import type { SdCard as SdCardSync } from '../src/facade/blocking/card.ts';
import { format } from '../src/facade/blocking/maintenance.ts';
import { mountPort as mountPortSync } from '../src/facade/blocking/mount.ts';
import type { Volume as VolumeSync } from '../src/facade/blocking/volume.ts';
import { CARD_OPTION_NAMES, type CardOptions } from '../src/facade/card/options.ts';
import { MOUNT_OPTION_NAMES, type MountOptions } from '../src/facade/mount/options.ts';
import { sdError } from '../src/io/errors.ts';
import { checkOptionNames } from '../src/io/invalid.ts';
import type { FormatOptions } from '../src/maintenance/format/index.ts';
import { SimBus, type SimPort } from './bus/bus.ts';
import type { SimBusOptions } from './bus/settings.ts';
import { SimCard, type SimCardOptions } from './card/card.ts';
import { anObject, check } from './options.ts';
import type { MemoryDevice } from './store/memory.ts';
import type { SimStore } from './store/store.ts';

export interface SimulatedOptions<Store extends SimStore = MemoryDevice> extends CardOptions, MountOptions {
  /** A bus to use, or the options of a new one. */
  bus?: SimBus | SimBusOptions;
  /** A card to use, or the options of a new one. */
  card?: SimCard<Store> | SimCardOptions<Store>;
  /** How to format it. By default a new, empty card is formatted, and a given card or store is left as it is. */
  format?: FormatOptions;
}

/** What a volume from `mountSimulated` has besides its usual members. */
export interface Simulation<Store extends SimStore = MemoryDevice> {
  readonly bus: SimBus;
  readonly card: SimCard<Store>;
}

const OPTION_NAMES = ['bus', 'card', 'format', ...CARD_OPTION_NAMES, ...MOUNT_OPTION_NAMES];

function prepare<Store extends SimStore>(
  options: SimulatedOptions<Store>,
  concurrent: boolean,
): { port: SimPort; simulation: Simulation<Store> } {
  checkOptionNames(options, OPTION_NAMES);
  const { bus: givenBus = {}, card: givenCard = {} } = options;
  check('bus', givenBus, anObject);
  check('card', givenCard, anObject);
  const bus =
    givenBus instanceof SimBus
      ? givenBus
      : new SimBus({
          ...givenBus,
          concurrent: givenBus.concurrent ?? givenBus.clock?.concurrent ?? concurrent,
        });
  if (bus.clock.concurrent && !concurrent) {
    throw sdError('EINVAL', 'a concurrent bus returns promises', 'use mountSimulated');
  }
  const card = givenCard instanceof SimCard ? givenCard : new SimCard(givenCard);
  const empty = !(givenCard instanceof SimCard) && !givenCard.store;
  // Past the bus, so that the card's quirks and counts are left for the test, and with the same bytes each time.
  if (empty || options.format !== undefined) {
    if (options.format !== undefined) check('format', options.format, anObject);
    format(card.store, { serial: 0x5d00_0000, ...options.format });
  }
  return { port: bus.port(card), simulation: { bus, card } };
}

/** A mounted volume on a simulated card. A new bus is concurrent, so other tasks can sleep on its clock. */
export async function mountSimulated<Store extends SimStore = MemoryDevice>(
  options: SimulatedOptions<Store> = {},
): Promise<Volume<SdCard> & Simulation<Store>> {
  const { port, simulation } = prepare(options, true);
  return Object.assign(await mountPort(port, options), simulation);
}

/** As `mountSimulated`, with a blocking volume. */
export function mountSimulatedSync<Store extends SimStore = MemoryDevice>(
  options: SimulatedOptions<Store> = {},
): VolumeSync<SdCardSync> & Simulation<Store> {
  const { port, simulation } = prepare(options, false);
  return Object.assign(mountPortSync(port, options), simulation);
}
