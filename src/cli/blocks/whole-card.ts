// What the commands that overwrite or copy a whole card have in common.
import type { BlockDevice } from '../../index.ts';
import { isBadBlock, sdError } from '../../io/errors.ts';
import { openImage } from '../../ports/image/index.ts';
import { factRows, gatherFacts } from '../describe.ts';
import { explain } from '../explain.ts';
import type { Connection, Session } from '../session.ts';
import { table } from '../terminal.ts';

/** `action` is as in "format erases". */
export function checkNoPartition({ flags }: Session, action: string): void {
  if (flags.partition === undefined) return;
  throw sdError(
    'EINVAL',
    `${action} the whole card, not one partition`,
    'leave out --partition if that is meant',
  );
}

/** A simulated card is a little larger than an image whose size no CSD can state. This is the part that exists. */
export async function usablePart({ target }: Session, device: BlockDevice): Promise<BlockDevice> {
  if (target.kind !== 'sim') return device;
  const image = await openImage(target.path, { readOnly: true });
  await image.close();
  return {
    blockCount: Math.min(image.blockCount, device.blockCount),
    readOnly: device.readOnly,
    read: (block, into) => device.read(block, into),
    write: (block, data) => device.write(block, data),
    sync: () => device.sync?.(),
  };
}

async function describeContent(session: Session, connection: Connection): Promise<string[][]> {
  try {
    return factRows(await gatherFacts(session, connection));
  } catch (error) {
    // Overwriting is one cure for a block that cannot be read.
    if (!isBadBlock(error)) throw error;
    return [
      ['Target', session.target.text],
      ['Volume', `unreadable (${explain(error)})`],
    ];
  }
}

/** Shows what is on the card, and throws unless the user agrees. `risk` says why that is needed. */
export async function askFirst(
  session: Session,
  connection: Connection,
  risk: string,
  question: string,
): Promise<void> {
  const { terminal, signal } = session;
  terminal.tell(table(await describeContent(session, connection)));
  if (!terminal.canAsk) throw sdError('EINVAL', `${risk}, and there is no terminal to ask on`, 'add --yes');
  signal.throwIfAborted();
  const agreed = await terminal.confirm(question, signal);
  signal.throwIfAborted();
  if (!agreed) throw sdError('ECANCELED', 'nothing was changed');
}
