import { BLOCK_SIZE } from '../../block/device.ts';
import { type ProbeResult, probeCapacity } from '../../index.ts';
import { askFirst, checkNoPartition, usablePart } from '../blocks/whole-card.ts';
import { STATUS } from '../job.ts';
import type { Session } from '../session.ts';
import { showBytes } from '../units.ts';

export interface ProbeFlags {
  cacheSize?: number;
  yes?: boolean;
  json?: boolean;
}

function report({ genuine, blockCount, usableBlocks }: ProbeResult): string {
  const [declared, usable] = [blockCount, usableBlocks].map((blocks) => showBytes(blocks * BLOCK_SIZE));
  if (genuine) return `The card holds the ${declared} that it claims.`;
  return `The card claims ${declared}, and keeps only the first ${usable} (${usableBlocks} blocks). It is counterfeit or worn out: replace it.`;
}

export async function probe(session: Session, { cacheSize, yes, json }: ProbeFlags): Promise<void> {
  const { terminal, signal } = session;
  checkNoPartition(session, 'probe tests');
  const result = await session.withDevice('write', async (connection) => {
    const question =
      'The probe overwrites blocks and puts them back, so a power cut would damage files. Go on?';
    if (!yes) await askFirst(session, connection, 'probe overwrites blocks for a while', question);
    return probeCapacity(await usablePart(session, connection.device), {
      cacheBytes: cacheSize,
      onProgress({ done, total }) {
        // The probe puts its blocks back before it lets the error out.
        signal.throwIfAborted();
        terminal.showProgress({ label: 'probing', done, total, unit: 'steps' });
      },
    });
  });
  if (!result.genuine) session.status = STATUS.damaged;
  await (json ? terminal.printJson(result) : terminal.print([report(result)]));
}
