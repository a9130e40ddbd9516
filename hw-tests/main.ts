// The acceptance suite: see README.md in this directory.
import { parseTarget, parseTargetArgs, TARGET_FLAGS, TARGET_VARIABLE } from '../src/cli/target/parse.ts';
import { Session } from './session.ts';
import { runSuite } from './suite.ts';

const USAGE = [
  `Usage: npm run test:hardware -- [flags], or with the card's flags in ${TARGET_VARIABLE}`,
  ...[...TARGET_FLAGS, { usage: '--raw', help: 'also write and erase raw blocks, and restore them' }].map(
    ({ usage, help }) => `  ${usage.padEnd(20)}${help}`,
  ),
].join('\n');

async function main(): Promise<number> {
  const flags = parseTargetArgs(process.argv.slice(2), ['raw', 'help']);
  if (flags.help) {
    console.log(USAGE);
    return 0;
  }
  const session = new Session(parseTarget(flags), flags.raw === true);
  const stop = new AbortController();
  // Not `once`, since npm and tsx pass one Ctrl-C on again. Every check ends by a deadline.
  process.on('SIGINT', () => stop.abort());
  return (await runSuite(session, console.log, stop.signal)) ? 0 : 1;
}

try {
  process.exitCode = await main();
} catch (error) {
  console.error(`${(error as Error).message}\n${USAGE}`);
  process.exitCode = 2;
}
