// Where a card is, as the command and the acceptance suite spell it. Not part of the package's API.
import { parseArgs } from 'node:util';
import { sdError } from '../../io/errors.ts';
import type { GpioPin, SpiWiring } from '../../ports/linux/wiring.ts';
import { bridgeMaxHz } from '../../ports/serial/bridge.ts';
import type { SerialOptions } from '../../ports/serial/options.ts';

export const TARGET_VARIABLE = 'SDCARD_FS_TARGET';

/** Each flag's value and help. `baudRate` is written `--baud-rate`. */
const FLAGS = {
  spi: ['node', "a spidev node such as 0.0; with --serial, an Espruino board's SPI peripheral"],
  dummy: ['node', 'with --spi, for a card on the CE pin: a second node, whose CE pin is unwired'],
  cs: ['pin', "the card's chip select: a BCM number or CHIP:LINE; with --serial, an Espruino pin"],
  serial: ['path', 'the serial port of a Bus Pirate or an Espruino board'],
  bridge: ['kind', 'with --serial: buspirate or espruino (default: whichever answers)'],
  baudRate: ['baud', 'with --serial (default: 115200)'],
  sck: ['pin', "with --serial: an Espruino board's clock pin"],
  miso: ['pin', "with --serial: an Espruino board's MISO pin"],
  mosi: ['pin', "with --serial: an Espruino board's MOSI pin"],
  image: ['file', 'an image of a card'],
  sim: ['file', 'an image of a card, behind the simulated bus'],
  maxHz: ['hz', 'the fastest SPI clock, such as 4000000 or 4M (default: 25M)'],
} as const;

type FlagName = keyof typeof FLAGS;

/** The flags' values as typed, under their names in camel case. Other keys are ignored. */
export type TargetFlags = { [Name in FlagName]?: string };

const FLAG_NAMES = Object.keys(FLAGS) as FlagName[];

/** For a help text, as in `{ usage: '--baud-rate <baud>', help }`. */
export const TARGET_FLAGS: { usage: string; help: string }[] = FLAG_NAMES.map((name) => ({
  usage: `${spelled(name)} <${FLAGS[name][0]}>`,
  help: FLAGS[name][1],
}));

/** The flags that go with each kind of target, whose own flag has its name. */
const COMPANIONS = {
  serial: ['bridge', 'baudRate', 'spi', 'cs', 'sck', 'miso', 'mosi', 'maxHz'],
  spi: ['dummy', 'cs', 'maxHz'],
  image: [],
  sim: ['maxHz'],
} satisfies Record<string, FlagName[]>;

type Kind = keyof typeof COMPANIONS;

const KINDS = Object.keys(COMPANIONS) as Kind[];

export type Target = {
  /** The flags that give this target, for messages. */
  text: string;
  maxHz?: number;
} & (
  | { kind: 'spi'; wiring: SpiWiring }
  | { kind: 'serial'; options: SerialOptions }
  | { kind: 'image'; path: string }
  | { kind: 'sim'; path: string }
);

const EXAMPLES = 'give --spi 0.0 --dummy 0.1, --spi 0.1 --cs 25, --serial PATH, --image FILE or --sim FILE';

/** The target that `given` names. If it names none, the variable's, with `given` on top. Does no I/O. */
export function parseTarget(given: TargetFlags, env: NodeJS.ProcessEnv = process.env): Target {
  const flags: TargetFlags = kindOf(given) ? {} : flagsIn(env[TARGET_VARIABLE] ?? '');
  for (const name of FLAG_NAMES) flags[name] = given[name] ?? flags[name];
  const kind = kindOf(flags);
  if (!kind) throw sdError('EINVAL', 'no card is named', `${EXAMPLES}, or put those in ${TARGET_VARIABLE}`);
  const allowed: FlagName[] = [kind, ...COMPANIONS[kind]];
  for (const name of FLAG_NAMES) {
    if (flags[name] === undefined) continue;
    if (!allowed.includes(name)) throw clash(name, kind);
    if (flags[name] === '') throw sdError('EINVAL', `${spelled(name)} is empty`, EXAMPLES);
  }
  const words = allowed.flatMap((name) => (flags[name] ? [spelled(name), quoted(flags[name])] : []));
  const common = { text: words.join(' '), maxHz: flags.maxHz ? frequency(flags.maxHz) : undefined };
  const place = flags[kind] as string;
  if (kind === 'spi') return { ...common, kind, wiring: wiringOf(place, flags) };
  if (kind === 'serial') {
    return { ...common, kind, maxHz: bridgeMaxHz(common.maxHz), options: serialOptionsOf(place, flags) };
  }
  return { ...common, kind, path: place };
}

/** Splits arguments into the target's flags and `switches` that take no value. */
export function parseTargetArgs<Switch extends string>(
  args: string[],
  switches: Switch[] = [],
): TargetFlags & { [Name in Switch]?: boolean } {
  const options = Object.fromEntries([
    ...FLAG_NAMES.map((name) => [spelled(name).slice(2), { type: 'string' }]),
    ...switches.map((name) => [name, { type: 'boolean' }]),
  ]);
  try {
    const values: Record<string, unknown> = parseArgs({ args, options }).values;
    const flags = FLAG_NAMES.map((name) => [name, values[spelled(name).slice(2)]]);
    return Object.fromEntries([...flags, ...switches.map((name) => [name, values[name]])]);
  } catch (cause) {
    throw sdError('EINVAL', (cause as Error).message.split(/\.\s/)[0], EXAMPLES);
  }
}

/** Quotes keep spaces in a word. A backslash is an ordinary character, as in a Windows path. */
function flagsIn(text: string): TargetFlags {
  const word = /(?:"[^"]*"|'[^']*'|[^\s"'])+/g;
  try {
    if (text.replace(word, '').trim() !== '') throw sdError('EINVAL', 'a quote is not closed');
    return parseTargetArgs((text.match(word) ?? []).map((each) => each.replace(/(["'])(.*?)\1/gs, '$2')));
  } catch (cause) {
    throw sdError('EINVAL', `in ${TARGET_VARIABLE}: ${(cause as Error).message.replace('EINVAL: ', '')}`);
  }
}

function kindOf(flags: TargetFlags): Kind | undefined {
  return KINDS.find((kind) => flags[kind] !== undefined);
}

function wiringOf(spi: string, { dummy, cs }: TargetFlags): SpiWiring {
  if (dummy !== undefined && cs === undefined) return { spi, dummy };
  if (cs !== undefined && dummy === undefined) return { spi, cs: gpioPin(cs) };
  throw sdError(
    'EINVAL',
    '--spi needs exactly one of --dummy and --cs',
    'give --spi 0.0 --dummy 0.1 for a card on CE0, or --spi 0.1 --cs 25 for one on BCM 25',
  );
}

function gpioPin(text: string): GpioPin {
  const match = /^(?:(.+):)?(\d{1,9})$/.exec(text);
  if (!match) throw badValue('cs', 'a BCM number such as 25, or CHIP:LINE, or sysfs:NUMBER', text);
  const [chip, line] = [match[1], Number(match[2])];
  if (chip === undefined) return line;
  return chip === 'sysfs' ? { sysfs: line } : { chip, line };
}

function serialOptionsOf(path: string, flags: TargetFlags): SerialOptions {
  const { bridge, baudRate, spi, cs, sck, miso, mosi } = flags;
  if (spi && /\d\.\d/.test(spi)) throw clash('spi', 'serial');
  if (bridge !== undefined && bridge !== 'buspirate' && bridge !== 'espruino') {
    throw badValue('bridge', 'buspirate or espruino', bridge);
  }
  if (baudRate !== undefined && !/^[1-9]\d{0,8}$/.test(baudRate)) {
    throw badValue('baudRate', 'a whole number such as 115200', baudRate);
  }
  return { path, bridge, baudRate: baudRate ? Number(baudRate) : undefined, spi, cs, sck, miso, mosi };
}

function frequency(text: string): number {
  const [, number, prefix = ''] = /^(\d{1,12}(?:\.\d+)?)\s*([km])?(?:hz)?$/i.exec(text) ?? [];
  const hz = Math.round(Number(number) * ({ k: 1e3, m: 1e6 }[prefix.toLowerCase()] ?? 1));
  if (!(hz > 0)) throw badValue('maxHz', 'a frequency such as 4000000, 400k or 4M', text);
  return hz;
}

function clash(name: FlagName, kind: Kind): Error {
  return sdError('EINVAL', `${spelled(name)} does not go with --${kind}`, EXAMPLES);
}

function badValue(name: FlagName, wanted: string, text: string): Error {
  return sdError('EINVAL', `${spelled(name)} must be ${wanted}, not ${JSON.stringify(text)}`);
}

function spelled(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

function quoted(value: string): string {
  if (!/[\s"']/.test(value)) return value;
  return value.includes('"') ? `'${value}'` : `"${value}"`;
}
