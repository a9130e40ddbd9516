import fs from 'node:fs';

export const SYSFS_GPIO = '/sys/class/gpio';

/** The labels of the GPIO controllers behind a Raspberry Pi's header. */
export const PI_HEADERS: Record<string, 'pi0-4' | 'pi5' | undefined> = {
  'pinctrl-bcm2835': 'pi0-4',
  'pinctrl-bcm2711': 'pi0-4',
  'pinctrl-rp1': 'pi5',
};

export interface GpioChip {
  name: string;
  label: string;
  base: number;
  lines: number;
}

export function listGpioChips(): GpioChip[] {
  return fs
    .readdirSync(SYSFS_GPIO)
    .filter((name) => name.startsWith('gpiochip'))
    .map((name) => {
      const read = (file: string) => fs.readFileSync(`${SYSFS_GPIO}/${name}/${file}`, 'utf8').trim();
      return { name, label: read('label'), base: Number(read('base')), lines: Number(read('ngpio')) };
    });
}

/** Goes by the GPIO chips, which a container shows too, unlike the device tree. */
export function identifyBoard(): 'pi0-4' | 'pi5' | 'other' | 'unknown' {
  let chips: GpioChip[];
  try {
    chips = listGpioChips();
  } catch {
    return 'unknown';
  }
  return (
    chips.map(({ label }) => PI_HEADERS[label]).find(Boolean) ?? (chips.length > 0 ? 'other' : 'unknown')
  );
}
