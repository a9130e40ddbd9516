// The command's grammar.
import { Command, InvalidArgumentError, Option } from 'commander';
import { bench } from './commands/bench.ts';
import { cat } from './commands/cat.ts';
import { check } from './commands/check.ts';
import { doctor } from './commands/doctor.ts';
import { mkdir, mv, rm } from './commands/edit.ts';
import { format } from './commands/format.ts';
import { get } from './commands/get.ts';
import { info } from './commands/info.ts';
import { ls } from './commands/ls.ts';
import { put } from './commands/put.ts';
import type { CommonFlags, Session } from './session.ts';
import { TARGET_FLAGS, TARGET_VARIABLE, type TargetFlags } from './target/parse.ts';
import version from './version.cts';

/** What the arguments ask for. */
export interface Request {
  flags: TargetFlags & CommonFlags;
  work(session: Session): Promise<void>;
}

const EXAMPLES = `
Examples:
  sdcard-fs doctor --spi 0.0 --dummy 0.1
  sdcard-fs get -r /DCIM photos --serial /dev/ttyUSB0
  export ${TARGET_VARIABLE}='--image card.img'; sdcard-fs ls -l`;

function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

function byteCount(text: string): number {
  const [, digits, prefix = ''] = /^([1-9]\d{0,11})(?:([kmg])(?:i?b)?)?$/i.exec(text) ?? [];
  if (!digits) throw new InvalidArgumentError('Give a number of bytes, such as 4096, 32K or 16M.');
  return Number(digits) * 1024 ** ['', 'k', 'm', 'g'].indexOf(prefix.toLowerCase());
}

function addCommonOptions(program: Command): void {
  program.optionsGroup(`The card (or set ${TARGET_VARIABLE} to these flags):`);
  for (const { usage, help } of TARGET_FLAGS) program.option(usage, help);
  program
    .optionsGroup('For every command:')
    .option('--partition <number>', 'the volume to use (default: the first with FAT or exFAT)', wholeNumber)
    .option('--code-page <number>', 'of short names and labels (default: 437)', wholeNumber)
    .option('--utc', "the card's times are in UTC, not local time")
    .option('--trace <file>', 'record the bus: a log, or a waveform if the name ends in .vcd')
    .version(version as string);
}

/** `configure` comes first, since each command takes over the settings that its parent has when it is added. */
export function buildProgram(
  configure: (program: Command) => void,
  accept: (request: Request) => void,
): Command {
  const program = new Command('sdcard-fs')
    .description('Files on an SD card that is wired to an SPI bus.')
    .configureHelp({
      showGlobalOptions: true,
      subcommandTerm: (each) => `${each.name()} ${each.usage().replace('[options]', '').trim()}`,
    })
    .addHelpText('after', EXAMPLES);
  configure(program);
  addCommonOptions(program);
  const run = (work: Request['work']): void => accept({ flags: program.opts(), work });
  const add = (usage: string, summary: string): Command => program.command(usage).description(summary);
  const reporting = (usage: string, summary: string): Command =>
    add(usage, summary).option('--json', 'print JSON');
  const copying = (name: string, summary: string, copy: typeof put): Command =>
    add(`${name} <paths...>`, summary)
      .usage('[options] <source...> <dest>')
      .action((paths: string[], flags, command: Command) => {
        if (paths.length < 2) command.error("error: missing required argument 'dest'");
        run((session) =>
          copy(session, paths.slice(0, -1), paths[paths.length - 1], flags.recursive === true),
        );
      });
  const recursive = (command: Command, help: string): Command =>
    command
      .option('-r, --recursive', help)
      .addOption(new Option('-R').implies({ recursive: true }).hideHelp());

  reporting('doctor', 'test the wiring and the card step by step, writing nothing').action((flags) =>
    run((session) => doctor(session, flags.json)),
  );
  reporting('info', 'describe the card, its partitions and its volume').action((flags) =>
    run((session) => info(session, flags.json)),
  );
  recursive(reporting('ls [path...]', 'list files on the card'), 'list everything below too')
    .option('-l, --long', 'with attributes, size and time')
    .action((paths, flags) => run((session) => ls(session, paths, flags)));
  add('cat <path...>', 'print files from the card').action((paths) => run((session) => cat(session, paths)));
  recursive(copying('put', 'copy to the card, keeping times', put), 'copy directories');
  recursive(copying('get', 'copy from the card, keeping times', get), 'copy directories');
  add('mkdir <path...>', 'make directories on the card')
    .option('-p, --parents', 'make missing parents, and accept a directory that exists')
    .action((paths, flags) => run((session) => mkdir(session, paths, flags.parents === true)));
  recursive(add('rm <path...>', 'remove files from the card'), 'remove directories and all in them')
    .option('-f, --force', 'ignore paths that do not exist')
    .action((paths, flags) => run((session) => rm(session, paths, flags)));
  copying('mv', 'move or rename on the card', mv);
  reporting('format', 'erase the card and make an empty volume')
    .addOption(
      new Option('--type <type>', 'default: by capacity').choices(['fat12', 'fat16', 'fat32', 'exfat']),
    )
    .option('--label <label>', 'up to 11 characters')
    .option('--cluster-size <bytes>', 'such as 32K (default: by capacity)', byteCount)
    .addOption(new Option('--table <table>', 'the partition table (default: mbr)').choices(['mbr', 'none']))
    .option('--size <bytes>', 'create the image first, of a size such as 64M', byteCount)
    .option('-y, --yes', 'do not ask')
    .action((flags) => run((session) => format(session, flags)));
  reporting('check', 'look for damage on the volume')
    .option('--repair', 'mend what is found')
    .action((flags) => run((session) => check(session, flags.repair === true, flags.json)));
  reporting('bench', 'measure speed, with a temporary file on the card')
    .option('--size <bytes>', 'of that file, such as 16M (default: 4M, or less on a slow bus)', byteCount)
    .option('--read-only', 'measure reads only, and write nothing')
    .action((flags) => run((session) => bench(session, flags)));
  return program;
}
