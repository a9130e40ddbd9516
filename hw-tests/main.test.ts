// The suite itself, with simulators where a person would have hardware.
import { expect, it } from 'vitest';
import { parseTarget } from '../src/cli/target/parse.ts';
import { cardRig, outcomeOf, startScript } from '../test/linux/card-rig.ts';
import { describeStandIn, piWithCards } from '../test/linux/stand-in.ts';
import { describePty, serveOnPty } from '../test/serial/pty.ts';
import { simulatedWithCard } from '../test/serial/rig.ts';
import { Session } from './session.ts';
import { runSuite } from './suite.ts';

const TOOLS = ['dosfstools', 'mtools'];
const ERASE_COMMAND = 'CMD38';

const startSuite = (target, args, env) =>
  startScript('hw-tests/main.ts', args, { ...env, SDCARD_FS_TARGET: target });

function usedCard(...args) {
  const rig = cardRig(...args);
  rig.writeFile('/private.txt', 'mine');
  return rig;
}

function expectAsFound(rig) {
  expect(rig.list()).toEqual(['::/private.txt']);
  expect(String(rig.readFile('/private.txt'))).toBe('mine');
  rig.expectSound();
}

function expectPass({ status, stdout, stderr }, skipped) {
  expect(stdout).toMatch(/^```text\nSuite .*\nCard .* 0 retries\nResult +passed\n```\n$/s);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout.match(/^ok /gm)).toHaveLength(14 - skipped);
  expect(stdout).not.toContain('private');
}

describeStandIn(TOOLS, 'the acceptance suite on the stand-in kernel', () => {
  it('passes on a kernel chip select, with --raw', async () => {
    const rig = usedCard('fat32', { kind: 'sdhc' });
    const { env } = await piWithCards({ 8: rig });
    expectPass(await outcomeOf(startSuite('--spi 0.0 --dummy 0.1', ['--raw'], env)), 0);
    expect(rig.card.stats.commands[ERASE_COMMAND]).toBe(1);
    expectAsFound(rig);
  });

  it('cleans up after Ctrl-C, on a GPIO chip select', async () => {
    const rig = usedCard();
    const pi = await piWithCards({ 25: rig });
    const suite = startSuite('--spi 0.1 --cs 25', [], pi.env);
    const { onCall } = pi.kernel;
    pi.kernel.onCall = () => {
      onCall();
      if (rig.card.stats.blocksWritten < 100) return;
      suite.kill('SIGINT');
      pi.kernel.onCall = onCall;
    };
    const { status, stdout } = await outcomeOf(suite);
    expect(stdout).toMatch(/^ok +remove the scratch directory$.*^Result +interrupted$/ms);
    expect(status).toBe(1);
    expectAsFound(rig);
  });
});

describePty(TOOLS, 'the acceptance suite on a pseudo-terminal, with the native binding', () => {
  async function runOn(kind, rig, flags, raw = false) {
    const { path } = await serveOnPty(simulatedWithCard(kind, rig).bridge);
    // In this process, which saves starting one.
    const session = new Session(parseTarget({}, { SDCARD_FS_TARGET: `--serial ${path} ${flags}` }), raw);
    const lines = [];
    const passed = await runSuite(session, (line) => lines.push(`${line}\n`));
    return { status: passed ? 0 : 1, stdout: lines.join(''), stderr: '' };
  }

  it('passes through a Bus Pirate, and touches no raw block unasked', async () => {
    const rig = usedCard('fat12');
    expectPass(await runOn('buspirate', rig, ''), 3);
    expect(rig.card.stats.commands[ERASE_COMMAND]).toBeUndefined();
    expectAsFound(rig);
  });

  it('passes through an Espruino board, with --raw', async () => {
    const rig = usedCard('fat12');
    expectPass(await runOn('espruino', rig, '--bridge espruino --cs B6', true), 1);
    expectAsFound(rig);
  });

  it('fails a card that stores one bit wrongly, and says what it leaves', async () => {
    const rig = usedCard('fat12');
    const { store } = rig.card;
    const write = store.write.bind(store);
    store.write = (block, data) => {
      const isOnes = data.every((byte) => byte === 0xff);
      write(block, isOnes ? data.with(9, 0xfe) : data);
    };
    const { status, stdout } = await runOn('espruino', rig, '--bridge espruino --cs B6');
    expect(stdout).toMatch(/^FAIL +list and read back every file: .*ones.bin differs from byte 9 on$/m);
    expect(stdout).toMatch(/^Scratch +\/sdcard-fs-test-\w+ may be left.*\nResult +FAILED$/m);
    expect(status).toBe(1);
  });
});

it('shows the usage when no card is named', async () => {
  const { status, stderr } = await outcomeOf(startSuite('', []));
  expect(stderr).toMatch(/^EINVAL: no card is named.*\nUsage: .*--raw/s);
  expect(status).toBe(2);
});
