// Opens what parse.ts has parsed. Each port is loaded only when it is the one named.
import type { BlockDevice } from '../../block/device.ts';
import type { SpiPort } from '../../bus/port.ts';
import { SdCard } from '../../facade/async/card.ts';
import { sdError } from '../../io/errors.ts';
import { openImage } from '../../ports/image/index.ts';
import type { Target } from './parse.ts';

/** A target that has a card on a bus. */
export type BusTarget = Exclude<Target, { kind: 'image' }>;

export interface TargetOptions {
  /** Opens an image file for reading only. A real card has no such mode. */
  readOnly?: boolean;
  /** Returns the port to use in place of the one opened, such as a tracing one. It must close that one too. */
  wrapPort?: (port: SpiPort) => SpiPort;
}

export interface OpenTarget {
  device: BlockDevice;
  /** The same object as `device`, unless the target is an image. */
  card?: SdCard;
  close(): Promise<void>;
}

export async function openTargetPort(target: BusTarget, { readOnly }: TargetOptions = {}): Promise<SpiPort> {
  if (target.kind === 'spi') return (await import('../../ports/linux/index.ts')).openSpi(target.wiring);
  if (target.kind === 'serial')
    return (await import('../../ports/serial/index.ts')).openSerial(target.options);
  const { ImageStore, SimBus, SimCard } = await import('../../../sim/index.ts');
  const store = ImageStore.open(target.path, { mode: readOnly ? 'read-only' : 'read-write' });
  try {
    if (store.blockCount === 0) {
      const advice = 'name an image of a card, or make one with format --size';
      throw sdError('EMEDIUMTYPE', `the image ${target.path} is empty`, advice);
    }
    // The card's registers are the same whatever the command, and the same on each run.
    const card = new SimCard({ store, writeProtected: false, serial: 1 });
    return { ...new SimBus().port(card), close: () => store.close() };
  } catch (error) {
    store.close();
    throw error;
  }
}

export async function openTarget(target: Target, options: TargetOptions = {}): Promise<OpenTarget> {
  if (target.kind === 'image') {
    const image = await openImage(target.path, { readOnly: options.readOnly });
    return { device: image, close: () => image.close() };
  }
  let port = await openTargetPort(target, options);
  try {
    port = options.wrapPort?.(port) ?? port;
    const card = await SdCard.open({ ...port, maxHz: target.maxHz });
    return { device: card, card, close: () => card.close().finally(() => port.close()) };
  } catch (error) {
    // The first failure is the one to report.
    await (async () => port.close())().catch(() => {});
    throw error;
  }
}
