import type { Sample } from './part.js';
import { ROSTER, type Seat } from './roster.js';
import { type Figures, rounded } from './summary.js';

const WIDTH = 760;
const MARGIN = 20;
const ROW = 24;

// An image follows the system's colour scheme and not the page's, so it brings its own background.
const STYLE = `
  svg { --paper: #fff; --ink: #1f2328; --faint: #59636e; --grid: #d8dee4;
    --perdure: #2f7de1; --temporal: #e08a2e; --floor: #8a6fc4; --dbos: #3aa389; --plain: #9aa4af;
    font: 13px system-ui, sans-serif }
  @media (prefers-color-scheme: dark) { svg { --paper: #0d1117; --ink: #e6edf3; --faint: #9ba5b0; --grid: #30363d } }
  text { fill: var(--ink) }
  .title { font-size: 16px; font-weight: 600 }
  .group { font-weight: 600 }
  .faint { fill: var(--faint); font-size: 12px }`;

const escape = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const shown = (value: number): string => rounded(value).toLocaleString('en-US');
const colourOf = ({ name }: Seat): string => `var(--${ROSTER[name].family})`;

const text = (x: number, y: number, content: string, style = '', anchor = 'start'): string =>
  `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" class="${style}" text-anchor="${anchor}">${escape(content)}</text>`;

const path = (points: string, stroke: string, width = 1): string =>
  `<path d="${points.replace(/(\.\d)\d+/g, '$1')}" fill="none" style="stroke:${stroke}" stroke-width="${width}"/>`;

function frame(title: string, note: string, height: number, body: string[]): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    `<title>${escape(title)}</title><style>${STYLE}</style>`,
    `<rect width="${WIDTH}" height="${height}" rx="6" style="fill:var(--paper)"/>`,
    text(MARGIN, 30, title, 'title'),
    text(MARGIN, 49, note, 'faint'),
    ...body,
    '</svg>\n',
  ].join('\n');
}

/** Round numbers from zero to just past `max`. */
function ticksTo(max: number): number[] {
  const power = 10 ** Math.floor(Math.log10(max / 6));
  const step = [1, 2, 5, 10].find((factor) => factor * power * 6 >= max)! * power;
  return Array.from({ length: Math.ceil(max / step) + 1 }, (_, index) => index * step);
}

/** A bar for each median, and a whisker over the repeats. */
export function barPlot({ title, rows }: Figures): string {
  const [left, right, top] = [330, WIDTH - 65, 66];
  const ticks = ticksTo(Math.max(...rows.map(({ max }) => max)));
  const x = (value: number): number => left + (value / ticks.at(-1)!) * (right - left);
  const body: string[] = [];
  let y = top - ROW / 2;
  for (const [index, row] of rows.entries()) {
    if (index === 0 || row.server !== rows[index - 1]!.server) {
      const group = row.server ? `On the ${row.server} Temporal server` : 'Without Temporal';
      body.push(text(MARGIN, (y += ROW + 4) + 4, group, 'group'));
    }
    y += ROW;
    body.push(
      text(MARGIN + 10, y + 4, ROSTER[row.name].label),
      path(`M${left} ${y}H${x(row.median)}`, colourOf(row), 16),
      path(`M${x(row.min)} ${y - 4}v8m0 -4H${x(row.max)}m0 -4v8`, 'var(--ink)'),
      text(x(row.max) + 7, y + 4, shown(row.median)),
    );
  }
  const grid = ticks.flatMap((tick) => [
    path(`M${x(tick)} ${top}V${y + 16}`, 'var(--grid)'),
    text(x(tick), y + 32, shown(tick), 'faint', 'middle'),
  ]);
  const note = `Medians of ${rows[0]!.samples.length} repeats; whiskers reach the lowest and the highest.`;
  return frame(title, note, y + 48, [...grid, ...body]);
}

export interface Growth extends Seat {
  /** One for each repeat. */
  curves: NonNullable<Sample['growth']>[];
}

export function growthPlot(all: Growth[]): string {
  const [left, right, top, bottom] = [56, WIDTH - 30, 84, 340];
  const points = all.flatMap(({ curves }) => curves.flat());
  const across = ticksTo(Math.max(...points.map(({ round }) => round)));
  const up = ticksTo(Math.max(...points.map(({ megabytes }) => megabytes)));
  const x = (round: number): number => left + (round / across.at(-1)!) * (right - left);
  const y = (megabytes: number): number => bottom - (megabytes / up.at(-1)!) * (bottom - top);
  const lines = all.flatMap((growth) => {
    const { round, megabytes } = growth.curves[0]!.at(-1)!;
    const isCut = round < across.at(-1)!;
    const label = `${ROSTER[growth.name].label}: ${shown(megabytes)} MB${isCut ? `, ended after round ${round}` : ''}`;
    return [
      ...growth.curves.map((curve) =>
        path(`M${curve.map((at) => `${x(at.round)} ${y(at.megabytes)}`).join('L')}`, colourOf(growth), 2.5),
      ),
      text(x(round) + (isCut ? 8 : 0), y(megabytes) - 8, label, '', isCut ? 'start' : 'end'),
    ];
  });
  return frame('History by round, MB', 'Each tool result is 5 KB. One line for each repeat.', bottom + 52, [
    ...up.flatMap((tick) => [
      path(`M${left} ${y(tick)}H${right}`, 'var(--grid)'),
      text(left - 8, y(tick) + 4, shown(tick), 'faint', 'end'),
    ]),
    ...across.map((tick) => text(x(tick), bottom + 18, shown(tick), 'faint', 'middle')),
    text((left + right) / 2, bottom + 38, 'Round', 'faint', 'middle'),
    ...lines,
  ]);
}
