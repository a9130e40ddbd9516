import { CardPins } from '../card/pins.ts';
import type { SimChip, SimWire, SpiMode, ViolationKind } from './chip.ts';

/** One chip select. The dummy device's has no chip. */
export interface Line {
  chip: SimChip | undefined;
  low: boolean;
}

/** The wires between the host and the chips: who hears each byte, and what comes back on MISO. */
export class Wiring implements SimWire {
  hz = 0;
  time = 0;
  readonly lines: Line[] = [];
  readonly report: (kind: ViolationKind, message: string) => void;

  constructor(report: Wiring['report']) {
    this.report = report;
  }

  add(chip: SimChip | undefined): Line {
    const line = { chip, low: false };
    this.lines.push(line);
    return line;
  }

  select(line: Line): void {
    if (line.low) return;
    const other = this.lines.find((candidate) => candidate.low);
    if (other) this.report('two-selected', `${nameOf(line)} was selected while ${nameOf(other)} still was`);
    line.low = true;
    line.chip?.select?.(this);
  }

  deselect(line: Line): void {
    if (!line.low) return;
    line.low = false;
    line.chip?.deselect?.(this);
  }

  /** Clocks `tx` out, in a call on the device of `line`. */
  carry(line: Line, mode: SpiMode, tx: Uint8Array, rx: Uint8Array): void {
    if (!line.low) this.report('not-selected', `a transfer for ${nameOf(line)} came without a select`);
    rx.fill(0xff);
    let driver: SimChip | undefined;
    for (const { chip, low } of this.lines) {
      if (!chip || !low) continue;
      if (driver) this.#contend(chip, mode, tx, rx);
      else this.#exchange(chip, mode, tx, rx);
      driver = chip;
    }
    for (const { chip, low } of this.lines) {
      if (low || !(chip instanceof CardPins)) continue;
      if (driver && chip.drivesMiso) {
        const cause = 'the card lets go only at a clock after its deselect';
        this.report('miso-not-released', `${driver.name} was read while a card still drove MISO: ${cause}`);
      }
      if (!driver && chip.idleByte === 0) rx.fill(0);
      chip.clockDeselected(tx, rx, this);
    }
  }

  #exchange(chip: SimChip, mode: SpiMode, tx: Uint8Array, rx: Uint8Array): void {
    if (chip.maxHz !== undefined && this.hz > chip.maxHz) {
      this.report(
        'clock-too-fast',
        `${chip.name} was clocked at ${this.hz} Hz; its limit is ${chip.maxHz} Hz`,
      );
    }
    if (chip.modes?.includes(mode) ?? true) {
      chip.exchange(tx, rx, this);
      return;
    }
    this.report('wrong-mode', `${chip.name} works in mode ${chip.modes?.join(' or ')}, not in mode ${mode}`);
    chip.exchange(oneBitLate(tx), rx, this);
    rx.set(oneBitLate(rx));
  }

  /** Where two chips drive MISO, a low level wins. */
  #contend(chip: SimChip, mode: SpiMode, tx: Uint8Array, rx: Uint8Array): void {
    const answer = new Uint8Array(tx.length).fill(0xff);
    this.#exchange(chip, mode, tx, answer);
    for (let i = 0; i < rx.length; i++) rx[i] &= answer[i];
  }
}

function nameOf(line: Line): string {
  return line.chip?.name ?? 'the dummy device';
}

/** What sampling on the wrong edge makes of `bytes`. */
function oneBitLate(bytes: Uint8Array): Uint8Array {
  return Uint8Array.from(bytes, (byte, at) => ((bytes[at - 1] ?? 1) << 7) | (byte >> 1));
}
