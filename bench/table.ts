/** A Markdown table that also lines up in a terminal. The first `textColumns` align left, the rest right. */
export function table(head: string[], rows: string[][], textColumns = 1): string {
  const widths = head.map((title, column) =>
    Math.max(3, title.length, ...rows.map((row) => row[column].length)),
  );
  const pad = (cell: string, column: number): string =>
    column < textColumns ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  const rule = widths.map((width, column) => '-'.repeat(width - 1) + (column < textColumns ? '-' : ':'));
  return [head, rule, ...rows].map((row) => `| ${row.map(pad).join(' | ')} |`).join('\n');
}

export function figure(value: number, decimals = 0, unit = ''): string {
  if (Number.isNaN(value)) return '';
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString('en-US', digits) + unit;
}

/** A time, and in brackets the write commands that it took. */
export function timeAndWrites({ seconds, writes }: { seconds: number; writes: number }): string {
  const time = seconds < 0.1 ? figure(1000 * seconds, 1, ' ms') : figure(seconds, 2, ' s');
  return `${time} (${figure(writes)})`;
}

export function memorySize(bytes: number): string {
  return figure(bytes / 2 ** 20, 1, ' MiB');
}
