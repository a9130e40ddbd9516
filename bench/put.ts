// The command's `put` of many small files, beside a program that creates the same files.
import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SdCard, type Volume } from 'sdcard-fs';
import { SimBus, SimCard, type SimCardProfile } from 'sdcard-fs/sim';
import { readLocalTree } from '../src/cli/files/local-tree.ts';
import type { Tree } from '../src/cli/files/tree.ts';
import { upload } from '../src/cli/files/upload.ts';
import { Session } from '../src/cli/session.ts';
import { Terminal } from '../src/cli/terminal.ts';
import { type Cost, startMeter } from './cost.ts';
import { formatted } from './rig.ts';

const NAMES = Array.from({ length: 500 }, (_, index) => `reading-${1000 + index}.csv`);

async function onCard(
  profile: SimCardProfile,
  work: (volume: Volume, session: Session) => Promise<void>,
): Promise<Cost> {
  const bus = new SimBus({ concurrent: false });
  const sim = new SimCard({ store: formatted(4 * 2 ** 30), profile });
  const card = await SdCard.open(bus.port(sim));
  const terminal = new Terminal(process, () => {});
  const session = new Session(
    terminal,
    new AbortController().signal,
    { kind: 'sim', path: '', text: '' },
    {},
  );
  const meter = startMeter(bus, sim);
  await session.mounted(card, 'write', (volume) => work(volume, session));
  const cost = meter();
  assert.deepEqual(await session.mounted(card, 'read', (volume) => volume.readdir('/data')), NAMES);
  return cost;
}

export function createSmallFiles(profile: SimCardProfile): Promise<Cost> {
  return onCard(profile, async (volume) => {
    await volume.mkdir('/data');
    for (const name of NAMES) await volume.writeFile(`/data/${name}`, name);
  });
}

export async function putSmallFiles(profile: SimCardProfile): Promise<Cost> {
  const home = mkdtempSync(join(tmpdir(), 'sdcard-fs-bench-'));
  const data = join(home, 'data');
  async function* read({ path }: Tree): AsyncGenerator<Uint8Array> {
    yield readFileSync(path);
  }
  try {
    mkdirSync(data);
    for (const name of NAMES) writeFileSync(join(data, name), name);
    return await onCard(profile, async (volume, session) => {
      const entries = [await readLocalTree(session, data, true)];
      await upload(session, volume, { entries, several: false, read }, '/');
    });
  } finally {
    rmSync(home, { recursive: true });
  }
}
