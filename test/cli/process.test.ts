// The command as a process of its own: signals, pipes, a real pseudo-terminal and the native addons.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { linkSync, mkdtempSync, rmSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'esbuild';
import { mountImage, openImageSync } from 'sdcard-fs/image';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { cardRig, ROOT } from '../linux/card-rig.ts';
import { describeStandIn, piWithCards } from '../linux/stand-in.ts';
import { describePty, serveOnPty } from '../serial/pty.ts';
import { simulatedWithCard } from '../serial/rig.ts';
import { MIB, patternBytes } from '../support/images.ts';
import { describeWith, runTool } from '../support/tools.ts';
import { rig } from './rig.ts';

const home = mkdtempSync(join(tmpdir(), 'sdcard-fs-'));
const main = join(home, 'main.cjs');
symlinkSync(join(ROOT, 'node_modules'), join(home, 'node_modules'), 'junction');

beforeAll(() =>
  build({
    entryPoints: [join(ROOT, 'src/cli/main.ts')],
    outfile: main,
    bundle: true,
    platform: 'node',
    target: 'node20',
    external: ['spi-device', 'onoff', '@serialport/bindings-cpp'],
    logLevel: 'error',
  }),
);
afterAll(() => rmSync(home, { recursive: true }));

function start(program, args, options) {
  const child = spawn(program, args, options);
  onTestFinished(() => void child.kill('SIGKILL'));
  const seen = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].on('data', (chunk) => {
      seen[name] += chunk;
    });
  }
  return { child, seen, ended: once(child, 'close') };
}

describe.skipIf(process.platform === 'win32')('writers of one image', () => {
  it('take turns, and all their files are stored', async () => {
    const { local, image, files, problems } = rig();
    const contents = { a: 'a'.repeat(MIB), b: 'b'.repeat(MIB), c: 'c'.repeat(MIB) };
    const puts = Object.entries(contents).map(([name, content]) => {
      writeFileSync(local(name), content);
      return start(process.execPath, [main, 'put', local(name), '/', '--image', image]).ended;
    });
    expect((await Promise.all(puts)).map(([status]) => status)).toEqual([0, 0, 0]);
    expect([files(), problems()]).toEqual([contents, []]);
  });

  it('are kept out by another process, by any name of the image, until it is killed', async () => {
    const { local, image, sd } = rig({ a: 'A' });
    const { child, ended } = start(process.execPath, [main, 'put', '-', '/b', '--sim', image]);
    // More than a pipe holds, so that the other process has begun to store it.
    await new Promise((resolve) => child.stdin.write(Buffer.alloc(MIB), resolve));
    linkSync(image, local('alias.img'));
    const busy = /^EBUSY.*another program has it open for writing/;
    expect(() => openImageSync(local('alias.img'))).toThrow(busy);
    await expect(mountImage(image)).rejects.toThrow(busy);
    expect((await sd('mkdir', '/dir', '--wait', '0')).stderr).toMatch(/EBUSY.*raise --wait/);
    expect((await sd('cat', '/a')).stdout).toBe('A');
    const waiting = sd('mkdir', '/dir');
    child.kill('SIGKILL');
    await ended;
    expect((await waiting).status).toBe(0);
  });
});

describe.skipIf(process.platform === 'win32')('the process', () => {
  it.each(['SIGINT', 'SIGTERM', 'SIGHUP'])(
    'closes the volume at %s, while its source is stuck',
    async (signal) => {
      const { local, image, files, problems } = rig({ a: 'old' }, { type: 'fat16', size: 8 * MIB });
      runTool('mkfifo', [local('pipe')]);
      const { child, seen, ended } = start(process.execPath, [
        main,
        'put',
        local('pipe'),
        '/a',
        '--image',
        image,
      ]);
      const pipe = await open(local('pipe'), 'w');
      onTestFinished(() => pipe.close());
      // More than a pipe holds, so the copy is under way once this returns.
      await pipe.writeFile(patternBytes(MIB));
      child.kill(signal);
      expect([await ended, seen.stderr]).toEqual([[null, signal], 'sdcard-fs: interrupted\n']);
      expect([files(), problems()]).toEqual([{ a: 'old' }, []]);
    },
  );

  it('does not take a source that Ctrl-C has cut short for a whole file', async () => {
    const { local, image, files } = rig({ a: 'old' });
    runTool('mkfifo', [local('pipe')]);
    const { child, ended } = start(process.execPath, [main, 'put', local('pipe'), '/a', '--image', image]);
    const pipe = await open(local('pipe'), 'w');
    await pipe.writeFile(patternBytes(MIB));
    // Stopped, it meets both at once when it goes on.
    child.kill('SIGSTOP');
    child.kill('SIGINT');
    await pipe.close();
    child.kill('SIGCONT');
    expect([await ended, files()]).toEqual([[null, 'SIGINT'], { a: 'old' }]);
  });

  it('takes a file from a pipe, and gives one to a pipe, with no bar', () => {
    const { image } = rig();
    const script = 'seq 50000 | "$@" put /dev/stdin /n && "$@" get /n /dev/stdout 2>&1 | tail -n 2';
    const output = runTool('sh', ['-c', script, 'sh', process.execPath, main, '--image', image]);
    expect(String(output)).toBe('49999\n50000\n');
  });

  it('ends quietly when its reader leaves', async () => {
    const { image } = rig({ big: patternBytes(2 * MIB) });
    const { child, seen, ended } = start(process.execPath, [main, 'cat', '/big', '--image', image]);
    child.stdout.once('data', () => child.stdout.destroy());
    expect([await ended, seen.stderr]).toEqual([[141, null], '']);
  });
});

describeWith(['socat'], 'the command on a terminal', () => {
  function onTerminal(card, args) {
    // The trap keeps the shell alive through Ctrl-C, to tell the status.
    writeFileSync(
      card.local('run.sh'),
      `trap : INT\n"$NODE" "$MAIN" ${args} --sim card.img\necho "status $?"\n`,
    );
    const env = { ...process.env, NODE: process.execPath, MAIN: main, TERM: 'xterm' };
    const { child, seen } = start('socat', ['-', 'EXEC:sh run.sh,pty,setsid,ctty,stderr'], {
      cwd: card.home,
      env,
    });
    return {
      type: (text) => child.stdin.write(text),
      shows: (pattern) => vi.waitFor(() => expect(seen.stdout).toMatch(pattern), { timeout: 60_000 }),
    };
  }

  it.each([
    ['y\r', /Formatted.*status 0/s, {}],
    ['\x04', /nothing was changed.*status 1\r/s, { a: 'A' }],
    ['\x03', /interrupted.*status 130/s, { a: 'A' }],
  ])('asks before a format, and takes %j', async (typed, outcome, left) => {
    const card = rig({ a: 'A' });
    const terminal = onTerminal(card, 'format');
    await terminal.shows(/SDSC.*Erase everything on this card\? \[y\/N\] $/s);
    terminal.type(typed);
    await terminal.shows(outcome);
    expect(card.files()).toEqual(left);
  });

  it('shows a bar with rate and time left, and clears it at Ctrl-C', async () => {
    const card = rig({ big: 'old' }, { size: 4096 * MIB });
    writeFileSync(card.local('big'), '');
    truncateSync(card.local('big'), 3072 * MIB);
    const terminal = onTerminal(card, 'put big /');
    await terminal.shows(/\[[#-]{20}\] +\d+% .*B\/s +[\d:]+ left +big/);
    terminal.type('\x03');
    await terminal.shows(/\[Ksdcard-fs: .*interrupted.*status 130/s);
    expect([card.files(), card.problems()]).toEqual([{ big: 'old' }, []]);
  });
});

async function expectToReach(card, target, env) {
  const sd = async (...args) => {
    const { seen, ended } = start(process.execPath, [main, ...args], {
      env: { ...process.env, ...env, SDCARD_FS_TARGET: target },
    });
    expect([await ended, seen.stderr]).toEqual([[0, null], '']);
    return seen.stdout;
  };
  await sd('put', join(ROOT, 'LICENSE'), '/');
  expect(String(card.readFile('/LICENSE'))).toMatch(/^MIT License/);
  card.expectSound();
  return sd;
}

describeStandIn(['dosfstools', 'mtools'], 'the command on the stand-in kernel', () => {
  it('reaches a card on spidev', async () => {
    const card = cardRig();
    const { env } = await piWithCards({ 8: card });
    const sd = await expectToReach(card, '--spi 0.0 --dummy 0.1', env);
    expect(await sd('doctor')).toContain('Every step passed');
  });
});

describePty(['dosfstools', 'mtools'], 'the command on a serial port', () => {
  it('reaches a card behind a simulated Bus Pirate', async () => {
    const card = cardRig('fat12');
    const { path } = await serveOnPty(simulatedWithCard('buspirate', card).bridge);
    await expectToReach(card, `--serial ${path}`);
  });
});
