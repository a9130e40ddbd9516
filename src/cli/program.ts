// The command's grammar.
import { Command, Option } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { backup } from './commands/backup.ts';
import { bench } from './commands/bench.ts';
import { cat, tail } from './commands/cat.ts';
import { check } from './commands/check.ts';
import { cp } from './commands/cp.ts';
import { doctor } from './commands/doctor.ts';
import { label, mkdir, mv, rm } from './commands/edit.ts';
import { format } from './commands/format.ts';
import { get } from './commands/get.ts';
import { info } from './commands/info.ts';
import { ls } from './commands/ls.ts';
import { probe } from './commands/probe.ts';
import { put } from './commands/put.ts';
import { restore } from './commands/restore.ts';
import { undo } from './commands/undo.ts';
import { amount, byteCount, oneOf, wholeNumber } from './option-values.ts';
import { type CommonFlags, DEFAULT_WAIT_SECONDS, type Session } from './session.ts';
import { TARGET_FLAGS, TARGET_VARIABLE, type TargetFlags } from './target/parse.ts';

/** What the arguments ask for. */
export interface Request {
  flags: TargetFlags & CommonFlags;
  work(session: Session): Promise<void>;
}

const EXAMPLES = `
A path on the card may have the wildcards * and ?. Put it in quotes.

Examples:
  sdcard-fs doctor --spi 0.0 --dummy 0.1
  sdcard-fs get --append '/logs/*.csv' . --serial /dev/ttyUSB0
  export ${TARGET_VARIABLE}='--image card.img'; sdcard-fs ls -l`;

function addCommonOptions(program: Command): void {
  program.optionsGroup(`The card (or set ${TARGET_VARIABLE} to these flags):`);
  for (const { usage, help } of TARGET_FLAGS) program.option(usage, help);
  program
    .optionsGroup('For every command:')
    .option('--partition <number>', 'the volume to use (default: the first with FAT or exFAT)', wholeNumber)
    .option('--code-page <number>', 'of short names and labels (default: 437)', wholeNumber)
    .option('--utc', "the card's times are in UTC, not local time")
    .option('--trace <file>', 'record the bus: a log, or a waveform if the name ends in .vcd')
    .option(
      '--wait <seconds>',
      `for another writer of an image (default: ${DEFAULT_WAIT_SECONDS})`,
      wholeNumber,
    )
    .version(manifest.version);
}

type Run = (work: Request['work']) => void;

function add(program: Command, usage: string, summary: string): Command {
  return program.command(usage).description(summary);
}

function reporting(program: Command, usage: string, summary: string): Command {
  return add(program, usage, summary).option('--json', 'print JSON');
}

/** A flag that people type from habit. It is another spelling of `meaning`, or asks for what happens anyway. */
function habit(flags: string, meaning = {}): Option {
  return new Option(flags).implies(meaning).hideHelp();
}

function recursive(command: Command, help: string): Command {
  return command.option('-r, --recursive', help).addOption(habit('-R', { recursive: true }));
}

function choice(flags: string, help: string, words: string[]): Option {
  return new Option(flags, help).choices(words).argParser(oneOf(words));
}

function addTestCommands(program: Command, run: Run): void {
  reporting(program, 'doctor', 'test the wiring and the card step by step, writing nothing').action((flags) =>
    run((session) => doctor(session, flags.json)),
  );
  reporting(program, 'info', 'describe the card, its partitions and its volume').action((flags) =>
    run((session) => info(session, flags.json)),
  );
  reporting(program, 'bench', 'measure speed, with a temporary file on the card')
    .option('--size <bytes>', 'of that file, such as 16M (default: 4M, or less on a slow bus)', byteCount)
    .option('--read-only', 'measure reads only, and write nothing')
    .action((flags) => run((session) => bench(session, flags)));
  reporting(program, 'probe', 'find out whether the card holds as much as it claims')
    .option(
      '--cache-size <bytes>',
      "the largest counterfeit's cache to see through (default: 64M)",
      byteCount,
    )
    .option('-y, --yes', 'do not ask')
    .action((flags) => run((session) => probe(session, flags)));
}

function addReadingCommands(program: Command, run: Run): void {
  recursive(reporting(program, 'ls [path...]', 'list files on the card'), 'list everything below too')
    .helpOption('--help')
    .option('-l, --long', 'with attributes, size and time')
    .option('-h, --human-readable', 'with -l: sizes such as 1.5 MB')
    .option('-d, --directory', 'list a directory itself, not its content')
    .addOption(choice('--sort <key>', 'newest or largest first; also -t and -S', ['time', 'size']))
    .addOption(habit('-t', { sort: 'time' }))
    .addOption(habit('-S', { sort: 'size' }))
    .addOption(habit('-a, --all'))
    .addOption(habit('-A'))
    .addOption(habit('-1'))
    .action((paths, flags, command: Command) => {
      // By itself -h has no sizes to change, so it asks for help, as it does with every other command.
      if (!flags.long && program.args.includes('-h')) command.help();
      run((session) => ls(session, paths, flags));
    });
  add(program, 'cat <path...>', 'print files from the card').action((paths) =>
    run((session) => cat(session, paths)),
  );
  add(program, 'tail <path...>', 'print the end of files on the card')
    .option('-n, --lines <count>', 'how many lines, or with + the first to print (default: 10)', amount)
    .addOption(new Option('-c, --bytes <count>', 'the same in bytes').argParser(amount).conflicts('lines'))
    .action(([first, ...rest]: string[], flags) => {
      // As in "tail -20 log".
      if (/^-\d+$/.test(first) && rest.length > 0)
        run((session) => tail(session, rest, { lines: amount(first) }));
      else run((session) => tail(session, [first, ...rest], flags));
    });
}

function addChangingCommands(program: Command, run: Run): void {
  const toDestination = (name: string, summary: string, work: typeof get): Command =>
    add(program, `${name} <paths...>`, summary)
      .usage('[options] <source...> <dest>')
      .addOption(habit('-f'))
      .action((paths: string[], flags, command: Command) => {
        if (paths.length < 2) command.error("error: missing required argument 'dest'");
        run((session) => work(session, paths.slice(0, -1), paths[paths.length - 1], flags));
      });
  const copying = (name: string, summary: string, work: typeof get): Command =>
    recursive(toDestination(name, summary, work), 'copy directories')
      .option('--skip-unchanged', 'leave a file that has the same size and time there')
      .addOption(habit('-a', { recursive: true }))
      .addOption(habit('-p'));

  copying('put', 'copy to the card, keeping times; - is standard input', put);
  copying('get', 'copy from the card, keeping times; - is standard output', get)
    .option('--append', 'fetch only what each file has gained')
    .option('--salvage', 'save what can be read of a damaged file, as NAME.partial');
  copying('cp', 'copy within the card, keeping times', cp);
  toDestination('mv', 'move or rename on the card', mv);
  add(program, 'mkdir <path...>', 'make directories on the card')
    .option('-p, --parents', 'make missing parents, and accept a directory that exists')
    .action((paths, flags) => run((session) => mkdir(session, paths, flags.parents === true)));
  recursive(add(program, 'rm <path...>', 'remove files from the card'), 'remove directories and all in them')
    .option('-f, --force', 'ignore paths that do not exist')
    .action((paths, flags) => run((session) => rm(session, paths, flags)));
}

function addWholeCardCommands(program: Command, run: Run): void {
  reporting(program, 'format', 'erase the card and make an empty volume')
    .addOption(choice('--type <type>', 'default: by capacity', ['fat12', 'fat16', 'fat32', 'exfat']))
    .option('--label <label>', 'up to 11 characters')
    .option('--cluster-size <bytes>', 'such as 32K (default: by capacity)', byteCount)
    .addOption(choice('--table <table>', 'the partition table (default: mbr)', ['mbr', 'none']))
    .option('--size <bytes>', 'create the image first, of a size such as 64M', byteCount)
    .option('-y, --yes', 'do not ask')
    .action((flags) => run((session) => format(session, flags)));
  add(program, 'label [label]', "print the volume's label, or set it").action((text) =>
    run((session) => label(session, text)),
  );
  reporting(program, 'backup <file>', 'copy the card to a new image file')
    .option('--skip-free', 'leave out free space')
    .action((file, flags) => run((session) => backup(session, file, flags)));
  add(program, 'restore <file>', 'replace all on the card with an image, and verify it')
    .option('--skip-free', "leave out the image's free space")
    .option('-y, --yes', 'do not ask')
    .action((file, flags) => run((session) => restore(session, file, flags)));
  reporting(program, 'check', 'look for damage on the volume')
    .option('--repair', 'mend what is found')
    .option('--undo-file <file>', 'with --repair: a new file for the blocks that it changes')
    .option('--free-lost', 'with --repair: free data that belongs to no file, and do not save it')
    .action((flags, command: Command) => {
      if (!flags.repair && (flags.undoFile !== undefined || flags.freeLost)) {
        command.error('error: --undo-file and --free-lost need --repair');
      }
      run((session) => check(session, flags));
    });
  add(program, 'undo <file>', 'take back a repair, with the file that check --undo-file wrote')
    .option('--force', 'even if the card may have changed since')
    .action((file, flags) => run((session) => undo(session, file, flags.force === true)));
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
  const run: Run = (work) => accept({ flags: program.opts(), work });
  addTestCommands(program, run);
  addReadingCommands(program, run);
  addChangingCommands(program, run);
  addWholeCardCommands(program, run);
  return program;
}
