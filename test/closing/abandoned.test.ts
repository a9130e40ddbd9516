// Real garbage collection and real exits, each in a process of its own.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { check } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { blankDevice, readAfterCut } from '../behaviour/rig.ts';

let directory: string;

beforeAll(() => {
  directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-'));
  buildSync({
    entryPoints: [fileURLToPath(new URL('program.ts', import.meta.url))],
    outfile: join(directory, 'program.mjs'),
    bundle: true,
    platform: 'node',
    format: 'esm',
    banner: { js: "const require = (await import('node:module')).createRequire(import.meta.url);" },
  });
});

afterAll(() => rmSync(directory, { recursive: true }));

function run(scenario, facade) {
  const image = join(directory, 'card.img');
  blankDevice('fat12').save(image);
  const args = ['--expose-gc', join(directory, 'program.mjs'), scenario, facade, image];
  const { status, signal, stdout, stderr } = spawnSync(process.execPath, args, {
    encoding: 'utf8',
    timeout: 60_000,
  });
  expect(signal ?? status, stderr).toBeOneOf([0, 'SIGKILL']);
  const store = MemoryDevice.from(readFileSync(image));
  return {
    stdout,
    warnings: [...stderr.matchAll(/\[(\w+)\] SdCardWarning: (.*)/g)]
      .map(([, code, text]) => `${code} ${text}`)
      .sort(),
    log: readAfterCut(store, '/log.csv'),
    problems: check(store).problems.map((problem) => problem.kind),
  };
}

const closed = (what) => expect.stringMatching(`^SDCARD_NOT_CLOSED ${what} was closed on garbage collection`);
const lost = (why) => expect.stringMatching(`^SDCARD_NOT_FLUSHED the file '/log.csv' was not closed.*${why}`);
const LOG = "the file '/log.csv'";

describe.each(['async', 'blocking'])('in the %s facade', (facade) => {
  it('garbage collection closes a dropped file and directory, with warnings that name them', () => {
    const warnings = [closed("the directory '/'"), closed(LOG)];
    expect(run('droppedFile', facade)).toMatchObject({ warnings, log: 'unsaved', problems: ['not-closed'] });
  });

  it('garbage collection closes a dropped volume, and frees its device', () => {
    const warnings = [closed('the fat12 volume'), closed(LOG)];
    expect(run('droppedVolume', facade)).toMatchObject({ warnings, log: 'unsaved', problems: [] });
  });

  it('an open file keeps its volume from being collected', () => {
    expect(run('droppedVolumeWithHeldFile', facade)).toMatchObject({ warnings: [], log: 'unsaved and more' });
  });

  it('there is no warning after close, awaited or not', () => {
    expect(run('droppedAfterClose', facade)).toMatchObject({ warnings: [], log: 'unsaved', problems: [] });
  });

  it('a flush that fails is a warning, and the data stays in the cache for the next', () => {
    expect(run('droppedOnBrokenCard', facade)).toMatchObject({ warnings: [lost('on fire')], log: 'unsaved' });
  });

  it('the flush waits for a shared bus', () => {
    const stdout = 'warnings while busy: 0\n';
    expect(run('droppedWhileTheBusIsTaken', facade)).toMatchObject({
      stdout,
      warnings: [closed(LOG)],
      log: 'unsaved',
    });
  });

  it('a process that ends normally leaves the card flushed and clean', () => {
    expect(run('endsNormally', facade)).toMatchObject({ warnings: [], log: 'unsaved', problems: [] });
  });

  it('a process that ends on a broken card warns once, and does end', () => {
    expect(run('endsOnBrokenCard', facade)).toMatchObject({ warnings: [lost('on fire')], log: '' });
  });

  it("the program's own last listener can still write", () => {
    expect(run('endsWithItsOwnListener', facade)).toMatchObject({ warnings: [], log: 'unsaved and more' });
  });
});

it('process.exit flushes a blocking volume, and can only warn about an async one', () => {
  expect(run('endsAtOnce', 'blocking')).toMatchObject({ warnings: [], log: 'unsaved', problems: [] });
  expect(run('endsAtOnce', 'async')).toMatchObject({ warnings: [lost('ended at once')], log: '' });
});

it('the flush of a dropped file waits behind a running call', () => {
  const stdout = 'warnings while busy: 0\n';
  expect(run('droppedDuringAnotherCall', 'async')).toMatchObject({ stdout, log: 'unsaved', problems: [] });
});

it('a volume is not collected while it writes a stream', () => {
  expect(run('droppedDuringItsOwnStream', 'async')).toMatchObject({ log: 'unsaved', problems: [] });
});
