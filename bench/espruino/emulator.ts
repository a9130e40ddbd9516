import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { SimBus, type SimCard, type Violation } from 'sdcard-fs/sim';
import { Wires } from '../../sim/board/wires.ts';
import { type Firmware, flashImage } from './firmware.ts';

/** Fits the two loop timings in Espruino's README_JIT.md, which give 2.36 and 2.53. */
export const CYCLES_PER_INSTRUCTION = 2.4;
const LIMIT_SECONDS = 120;

// The messages of nrf52.c.
const HEADER_BYTES = 24;
const [TRANSFER, PINS, LINE] = [0, 1, 2];

/** A line that the program printed. */
export interface Line {
  text: string;
  /** Board time since reset. */
  ms: number;
  /** Bytes of stack that nothing touched since the line before. */
  stackLeft: number;
}

export interface Run {
  lines: Line[];
  violations: Violation[];
  /** Why the run ended before the program did. */
  failure?: string;
}

let executable: string | undefined;

function compile(): string {
  const directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-emulator-'));
  process.on('exit', () => rmSync(directory, { recursive: true }));
  const source = fileURLToPath(new URL('nrf52.c', import.meta.url));
  execFileSync('cc', ['-O2', '-Wall', source, '-lunicorn', '-o', 'nrf52'], { cwd: directory });
  return join(directory, 'nrf52');
}

/** Removes the prompt, and the codes that erase it. */
const withoutPrompt = (line: string): string => line.replace(/^(>|\p{Cc}(\[J)?| )*/u, '');

/** Boots a board with `files` in its Storage, and runs `.bootcde` until it has no timer left. */
export async function emulate(
  firmware: Firmware,
  files: Record<string, string>,
  card: SimCard,
): Promise<Run> {
  const { board, symbols } = firmware;
  // The firmware's own instructions are what a call costs.
  const bus = new SimBus({ transferUs: 0, selectUs: 0 });
  const wires = new Wires(bus, { [board.chipSelect]: card });
  const flash = flashImage(firmware, files);
  const settings = { CYCLES_PER_INSTRUCTION, LIMIT_SECONDS, INPUTS: board.inputs };
  const env = {
    ...symbols,
    ...Object.fromEntries(Object.entries(settings).map(([name, value]) => [name, `${value}`])),
  };
  executable ??= compile();
  const chip = spawn(executable, { env });
  const complaint = text(chip.stderr);
  const closed = once(chip, 'close');
  // A chip that has stopped says why on stderr.
  chip.stdin.on('error', () => {}).write(flash);

  const lines: Line[] = [];
  let driven = false;
  function handle(kind: number, value: number, ms: number, data: Buffer): void {
    bus.clock.sleepUntil(ms);
    if (kind === TRANSFER) {
      wires.settings.baud = value;
      chip.stdin.write(wires.send(data));
    } else if (kind === PINS) {
      // The port starts at zero, but a pull-up holds the card's pin high until the program first sets it.
      const level = (value >>> board.chipSelectBit) & 1;
      driven ||= level === 1;
      if (driven) wires.write(board.chipSelect, level);
    } else if (kind === LINE) {
      lines.push({ text: withoutPrompt(data.toString()), ms, stackLeft: value });
    }
  }

  let pending = Buffer.alloc(0);
  try {
    for await (const chunk of chip.stdout) {
      pending = Buffer.concat([pending, chunk]);
      while (pending.length >= HEADER_BYTES) {
        const end = HEADER_BYTES + pending.readUInt32LE(8);
        if (pending.length < end) break;
        const ms = pending.readDoubleLE(16) / 1000;
        handle(pending.readUInt32LE(0), pending.readUInt32LE(4), ms, pending.subarray(HEADER_BYTES, end));
        pending = pending.subarray(end);
      }
    }
  } finally {
    chip.stdin.end();
  }
  const [status] = await closed;
  const failure = status === 0 ? undefined : (await complaint).trim() || 'the emulator was killed';
  return { lines, violations: bus.violations, failure };
}
