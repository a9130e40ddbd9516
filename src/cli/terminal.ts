import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { printable, printableJson, printableText } from './printable.ts';
import { type Progress, ProgressBar } from './progress.ts';

/** What the command has of its process. */
export interface Host {
  stdin: Readable & { isTTY?: boolean };
  stdout: Writable & { isTTY?: boolean };
  stderr: Writable & { isTTY?: boolean };
  env: NodeJS.ProcessEnv;
}

/** All that the command prints goes through here, and only `write` lets a control character pass. */
export class Terminal {
  readonly #host: Host;
  readonly #bar?: ProgressBar;
  readonly #onBroken: (error: Error) => void;

  /** `onBroken` is called if standard output fails. */
  constructor(host: Host, onBroken: (error: Error) => void) {
    this.#host = host;
    this.#onBroken = onBroken;
    host.stdout.on('error', onBroken);
    // There is nowhere to report this, and it is no reason to stop a copy.
    host.stderr.on('error', () => {});
    if (host.stderr.isTTY && host.env.TERM !== 'dumb') {
      this.#bar = new ProgressBar((text) => host.stderr.write(text));
    }
  }

  get isScreen(): boolean {
    return this.#host.stdout.isTTY === true;
  }

  get canAsk(): boolean {
    return this.#host.stdin.isTTY === true;
  }

  get input(): Readable {
    return this.#host.stdin;
  }

  /** Resolves once standard output has taken the data, or has failed. */
  write(data: Uint8Array | string): Promise<void> {
    if (this.isScreen) this.hideProgress();
    return new Promise((resolve) => {
      this.#host.stdout.write(data, (error) => {
        if (error) this.#onBroken(error);
        resolve();
      });
    });
  }

  /** A file's content: exact for a pipe or a file, and made printable for a screen. */
  async stream(chunks: AsyncIterable<Uint8Array>, signal: AbortSignal): Promise<void> {
    for await (const part of this.isScreen ? printableText(chunks) : chunks) {
      await this.write(part);
      signal.throwIfAborted();
    }
  }

  print(lines: string[]): Promise<void> {
    this.hideProgress();
    return this.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }

  printJson(value: unknown): Promise<void> {
    this.hideProgress();
    return this.write(`${printableJson(value)}\n`);
  }

  /** To standard error. */
  tell(lines: string[]): void {
    this.hideProgress();
    this.#host.stderr.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }

  warn(message: string): void {
    this.tell([`sdcard-fs: ${message}`]);
  }

  showProgress(progress: Progress): void {
    this.#bar?.update(progress);
  }

  hideProgress(): void {
    this.#bar?.hide();
  }

  /** Anything but yes is no, and so are the end of input and an interruption. */
  confirm(question: string, signal: AbortSignal): Promise<boolean> {
    const { stdin, stderr } = this.#host;
    stderr.write(`${printable(question)} [y/N] `);
    // The terminal edits the line itself, and so Ctrl-C stays a signal.
    const lines = createInterface({ input: stdin, terminal: false, signal });
    return new Promise((resolve) => {
      let answer: string | undefined;
      lines.once('line', (line) => {
        answer = line;
        lines.close();
      });
      lines.once('close', () => {
        if (answer === undefined) stderr.write('\n');
        resolve(/^y(es)?$/i.test(answer?.trim() ?? ''));
      });
    });
  }
}

/** Rows as lines, with each column as wide as its widest cell. */
export function table(rows: string[][], rightAligned: number[] = []): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  const pad = (cell: string, column: number, row: string[]): string => {
    if (rightAligned.includes(column)) return cell.padStart(widths[column]);
    return column === row.length - 1 ? cell : cell.padEnd(widths[column]);
  };
  return rows.map((row) => row.map(pad).join('  '));
}
