import { BLOCK_SIZE } from '../../block/device.ts';
import {
  type BlockDevice,
  type FormatOptions,
  type FormatProgress,
  format as formatDevice,
} from '../../index.ts';
import { sdError } from '../../io/errors.ts';
import { openImage } from '../../ports/image/index.ts';
import { askFirst, checkNoPartition, usablePart } from '../blocks/whole-card.ts';
import { showVolume, volumeFacts } from '../describe.ts';
import type { Session } from '../session.ts';

export interface FormatFlags extends Pick<FormatOptions, 'type' | 'label' | 'clusterSize' | 'table'> {
  size?: number;
  yes?: boolean;
  json?: boolean;
}

/** Finds fault with the options before the user is asked. Progress is first reported before any write. */
async function rehearse(device: BlockDevice, options: FormatOptions): Promise<void> {
  const ready = new Error('the options are sound');
  const onProgress = (): never => {
    throw ready;
  };
  await formatDevice(device, { ...options, onProgress }).catch((error) => {
    if (error !== ready) throw error;
  });
}

/** A blank image, for a volume that is known to fit it. An existing file is never replaced. */
async function createImage({ target }: Session, size: number, options: FormatOptions): Promise<void> {
  if (!('path' in target))
    throw sdError('EINVAL', '--size makes a new image', 'use it with --image or --sim');
  await rehearse({ blockCount: Math.floor(size / BLOCK_SIZE), read() {}, write() {} }, options);
  await (await openImage(target.path, { size })).close();
}

export async function format(session: Session, flags: FormatFlags): Promise<void> {
  const { terminal } = session;
  checkNoPartition(session, 'format erases');
  const { type, label, clusterSize } = flags;
  const options = { type, label, clusterSize, table: flags.table, codePage: session.flags.codePage };
  if (flags.size !== undefined) await createImage(session, flags.size, options);
  const facts = await session.withDevice('write', async (connection) => {
    const device = await usablePart(session, connection.device);
    await rehearse(device, options);
    if (!flags.yes && flags.size === undefined) {
      const question = `Erase everything on this ${connection.card ? 'card' : 'image'}?`;
      await askFirst(session, connection, 'format erases everything', question);
    }
    const onProgress = ({ done, total }: FormatProgress): void => {
      // Half a format is of no use, so one that has begun is finished.
      if (done === 0) session.signal.throwIfAborted();
      terminal.showProgress({
        label: 'formatting',
        done: done * BLOCK_SIZE,
        total: total * BLOCK_SIZE,
        unit: 'bytes',
      });
    };
    await formatDevice(device, { ...options, onProgress });
    return session.mounted(device, 'read', volumeFacts);
  });
  await (flags.json ? terminal.printJson(facts) : terminal.print([`Formatted: ${showVolume(facts)}`]));
}
