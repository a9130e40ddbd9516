export interface ChartRow {
  title: string;
  /** One for each contestant. */
  seconds: number[];
}

const WIDTH = 860;
const LEFT = 270;
const PLOT = 500;
const TOP = 64;
const ROW = 52;
const BAR = 13;
const COLOURS = ['#1f6feb', '#9ecbff', '#9aa4af'];
const LEGEND_STEP = 170;

function text(x: number, y: number, content: string, more = ''): string {
  return `<text x="${x.toFixed(0)}" y="${y}" ${more}>${content}</text>`;
}

/** An SVG of grouped bars. The times span three decades, so each group is drawn to the scale of its longest bar. */
export function chart(names: string[], rows: ChartRow[]): string {
  const height = TOP + rows.length * ROW;
  const legend = names.flatMap((name, index) => [
    `<rect x="${LEFT + index * LEGEND_STEP}" y="36" width="${BAR}" height="${BAR}" fill="${COLOURS[index]}"/>`,
    text(LEFT + index * LEGEND_STEP + BAR + 6, 47, name),
  ]);
  const bars = rows.flatMap((row, line) => [
    text(LEFT - 10, TOP + line * ROW + 2 * BAR - 1, row.title, 'text-anchor="end"'),
    ...row.seconds.flatMap((seconds, index) => {
      const width = Math.max(1, (PLOT * seconds) / Math.max(...row.seconds));
      const y = TOP + line * ROW + index * (BAR + 1);
      return [
        `<rect x="${LEFT}" y="${y}" width="${width.toFixed(1)}" height="${BAR}" fill="${COLOURS[index]}"/>`,
        text(LEFT + width + 6, y + BAR - 2, `${seconds.toFixed(2)} s`),
      ];
    }),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(
      12,
      22,
      'Simulated time at 25 MHz. Shorter is better; each group has its own scale.',
      'font-size="14" font-weight="bold"',
    ),
    ...legend,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
