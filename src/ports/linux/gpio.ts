import fs from 'node:fs';
import type { Clock } from '../../bus/types.ts';
import { hasCode, sdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { type Gpio, loadAddon } from './addons.ts';
import { listGpioChips, PI_HEADERS, SYSFS_GPIO } from './board.ts';
import type { GpioPin } from './wiring.ts';

/** How long udev gets to open a newly exported pin to the gpio group. */
const UDEV_MS = 1500;

const JOIN_GROUP = 'run "sudo usermod -aG gpio $USER", then log in again';

export interface SysfsPin {
  number: number;
  /** The pin as the user wrote it, for messages. */
  name: string;
}

/** Finds a pin's sysfs number, which differs between boards and kernels. A guess could drive an internal line. */
export function locatePin(pin: GpioPin): SysfsPin {
  if (!fs.existsSync(`${SYSFS_GPIO}/export`)) {
    throw sdError(
      'ENOTSUP',
      `this kernel has no sysfs GPIO (${SYSFS_GPIO})`,
      'pass a function that drives the pin as cs, or move the card to a CE pin and use dummy',
    );
  }
  if (typeof pin === 'number') return lineOf(Object.keys(PI_HEADERS), pin, `BCM ${pin}`);
  if ('sysfs' in pin) return { number: pin.sysfs, name: `sysfs GPIO ${pin.sysfs}` };
  return lineOf([pin.chip], pin.line, `line ${pin.line} of ${pin.chip}`);
}

function lineOf(names: string[], line: number, name: string): SysfsPin {
  const chips = listGpioChips();
  const matches = chips.filter((chip) => names.includes(chip.label) || names.includes(chip.name));
  if (matches.length !== 1) {
    const found = chips.map((chip) => `${chip.name} (${chip.label})`).join(', ') || 'none';
    throw sdError(
      'ENODEV',
      `cannot tell which GPIO chip has ${name}; the chips here are: ${found}`,
      'name one with cs: { chip, line }, or give the raw number as cs: { sysfs }',
    );
  }
  const [{ label, base, lines }] = matches;
  if (line >= lines) throw sdError('EINVAL', `option cs names ${name}, but ${label} ends at ${lines - 1}`);
  return { number: base + line, name };
}

// Pins are never unexported: that would let CS float, and the card answer another chip's traffic. Since
// onoff closes its descriptor only on unexport, each pin's is kept for the next open.
const exported = new Map<number, Gpio>();

/** Makes the pin an output that is high from the first instant. */
export function* openPin(pin: SysfsPin, clock: Clock): Operation<Gpio> {
  const { Gpio } = loadAddon('onoff');
  const deadline = clock.now() + UDEV_MS;
  for (;;) {
    const late = clock.now() > deadline;
    try {
      const gpio = stillExported(pin.number) ?? new Gpio(pin.number, 'high', { activeLow: false });
      exported.set(pin.number, gpio);
      // For a pin that was exported already, the constructor hides any failure of these two.
      gpio.setActiveLow(false);
      gpio.setDirection('high');
      return gpio;
    } catch (cause) {
      const udevMayFix = hasCode(cause, 'EACCES') && Gpio.accessible;
      if (late || !udevMayFix) throw Object.assign(openFailure(pin, cause as Error), { cause });
    }
    yield clock.sleep(20);
  }
}

function stillExported(number: number): Gpio | undefined {
  const gpio = exported.get(number);
  try {
    gpio?.writeSync(1);
    return gpio;
  } catch {
    return undefined;
  }
}

function openFailure({ name, number }: SysfsPin, cause: Error): Error {
  switch ((cause as NodeJS.ErrnoException).code) {
    case 'EBUSY':
      return sdError(
        'EBUSY',
        `${name} is owned by the SPI driver, another driver or another program`,
        'choose a free GPIO such as BCM 25; for a card on a CE pin, use dummy in place of cs',
      );
    case 'EACCES':
    case 'EPERM':
      return sdError('EACCES', `no permission to drive ${name}`, JOIN_GROUP);
    case 'EROFS':
      return sdError('EACCES', `${SYSFS_GPIO} is read-only`, 'mount /sys writable in this container');
    case 'EINVAL':
      return sdError('EINVAL', `option cs names GPIO ${number}, which the kernel lacks`, `see ${SYSFS_GPIO}`);
    default:
      return sdError('EIO', `cannot set up ${name}: ${cause.message}`);
  }
}
