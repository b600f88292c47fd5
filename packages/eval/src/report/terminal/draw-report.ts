import { type Output, type Part, plural, styled, textOf } from '@perdure/sdk/internal/cli';
import type { MetricInfo } from '../../experiments/results.js';
import type { CaseView, TrialView } from '../case-view.js';
import { formatCost, formatCount, formatDifference, formatNumber, formatTokens } from '../format.js';
import type { Report } from '../report.js';
import type { Summary, VariantSummary } from '../summary.js';
import { type CaseGroup, decidingMetrics, findTellingCases } from '../telling-cases.js';
import { caveatsOf, formatInterval, isModelLabelled, outcomeOf, type Tone, verdictOf } from '../wording.js';
import { fit, WIDTH, wrap } from './columns.js';
import { findTroubles, type Trouble } from './troubles.js';

const SHOWN = 3;
const MIN_NAME_WIDTH = 12;
const STYLES = { good: 'green', bad: 'red', warn: 'yellow' } as const;

const toned = (tone: Tone, text: string): Part => (tone === 'plain' ? text : styled(STYLES[tone], text));

/** Keeps within 100 columns, and ends with the outcome. */
export async function drawReport(report: Report, out: Output): Promise<void> {
  const { summary } = report;
  const { experiment, variants } = summary;
  const { name, version, size } = experiment.dataset;
  const [groups, troubles] = [
    await findTellingCases(summary, report.cases(), SHOWN),
    await findTroubles(experiment, report.cases()),
  ];

  out.line(styled('bold', fit(`Experiment ${experiment.id}`, WIDTH)));
  const live = experiment.liveTools.length > 0 ? ` Live tools: ${experiment.liveTools.join(', ')}.` : '';
  const spend = [formatCost(experiment), ...caveatsOf(experiment.usage)].join(', ');
  say(
    out,
    `Dataset ${name}, version ${version}, ${plural(size, 'case')}. Cost, with judges: ${spend}.${live}`,
  );
  out.line();
  drawRuns(out, variants);
  if (experiment.metrics.length > 0) {
    if (variants.length === 1) drawMeans(out, summary);
    for (const variant of variants.slice(1)) drawComparison(out, summary, variant);
    if (experiment.metrics.some((metric) => isModelLabelled(summary, metric)))
      out.line(styled('dim', '* model-labelled'));
  }
  const regressed = groups.find(({ kind }) => kind === 'regressed');
  if (regressed) drawRegressions(out, summary, regressed);
  drawTroubles(out, 'Divergences: calls with no recording, which did not run', troubles.divergences);
  drawTroubles(out, 'Errors: left out of the means, never counted as zero', troubles.errors);

  if (summary.checks.length > 0) heading(out, 'Thresholds');
  for (const { passed, message } of summary.checks)
    say(out, message, passed ? styled('green', 'pass') : styled('red', 'FAIL'));
  const { tone, word, detail } = outcomeOf(summary);
  out.line();
  say(out, detail, toned(tone, `${word}.`));
}

function heading(out: Output, text: string): void {
  out.line();
  out.line(styled('bold', fit(text, WIDTH)));
}

function say(out: Output, text: string, label?: Part): void {
  const indent = ' '.repeat(label ? textOf(label).length + 1 : 0);
  for (const [index, line] of wrap(text, WIDTH - indent.length).entries())
    out.line(...(label && index === 0 ? [label, ' '] : [indent]), line);
}

/**
 * The first column holds names, which are clipped to fit but keep a `*` at their end.
 *
 * @param spare Titles of the columns to do without, in order, while the names have too little room.
 */
function table(out: Output, head: string[], rows: [string, ...Part[]][], spare: string[] = []): void {
  const widths = head.map((title, column) =>
    Math.max(title.length, ...rows.map((row) => textOf(row[column]!).length)),
  );
  const room = widths.slice(1).reduce((left, width) => left - (width && width + 2), WIDTH);
  if (room < Math.min(widths[0]!, MIN_NAME_WIDTH) && spare.length > 0) {
    const dropped = head.indexOf(spare[0]!);
    const narrower = rows.map((row) => row.with(dropped, '') as typeof row);
    return table(out, head.with(dropped, ''), narrower, spare.slice(1));
  }
  const clipped = (name: string): string =>
    name.endsWith('*') ? `${fit(name.slice(0, -1), room - 1)}*` : fit(name, room);
  out.table([
    head.map((title) => styled('dim', title)),
    ...rows.map(([name, ...rest]) => [clipped(name), ...rest]),
  ]);
}

const flagged = (count: number, tone: Tone): Part => toned(count > 0 ? tone : 'plain', formatCount(count));

function drawRuns(out: Output, variants: VariantSummary[]): void {
  const isPending = variants.some(({ runs }) => runs.pending > 0);
  table(
    out,
    ['variant', 'completed', 'failed', isPending ? 'pending' : '', 'diverged', 'cost', 'usage'],
    variants.map((variant) => [
      variant.name,
      formatCount(variant.runs.completed),
      flagged(variant.runs.failed + variant.runs.cancelled, 'bad'),
      isPending ? flagged(variant.runs.pending, 'warn') : '',
      flagged(variant.diverged, 'warn'),
      formatCost(variant),
      formatTokens(variant),
    ]),
    ['usage'],
  );
}

const labelOf = (summary: Summary, metric: MetricInfo): string =>
  `${metric.name}${isModelLabelled(summary, metric) ? '*' : ''}`;

const orDash = (
  value: number | undefined,
  metric: MetricInfo,
  format: typeof formatDifference = formatNumber,
): string => (value === undefined ? '-' : format(value, metric));

function drawMeans(out: Output, summary: Summary): void {
  out.line();
  table(
    out,
    ['metric', 'mean', 'lowest', 'highest', 'scored', 'errors'],
    summary.experiment.metrics.map((metric) => {
      const { mean, lowest, highest, n, errors } = summary.variants[0]!.metrics[metric.name]!;
      const figures = [mean, lowest, highest].map((value) => orDash(value, metric));
      return [labelOf(summary, metric), ...figures, formatCount(n), flagged(errors, 'bad')];
    }),
  );
}

function drawComparison(out: Output, summary: Summary, variant: VariantSummary): void {
  heading(
    out,
    `${fit(variant.name, 30)} against ${fit(summary.variants[0]!.name, 30)}, on the cases that both scored`,
  );
  table(
    out,
    ['metric', 'base', 'mean', 'change', '95% interval', 'verdict', 'won/lost', 'pairs'],
    summary.experiment.metrics.map((metric) => {
      const comparison = variant.metrics[metric.name]!.comparison!;
      const { tone, word } = verdictOf(comparison);
      return [
        labelOf(summary, metric),
        orDash(comparison.baselineMean, metric),
        orDash(comparison.variantMean, metric),
        orDash(comparison.difference, metric, formatDifference),
        formatInterval(comparison, metric) || '-',
        toned(tone, word),
        `${comparison.better}/${comparison.worse}`,
        toned(comparison.leftOut > 0 ? 'warn' : 'plain', String(comparison.pairs)),
      ];
    }),
    ['base', 'won/lost', 'mean'],
  );
}

function drawRegressions(out: Output, summary: Summary, { total, cases }: CaseGroup): void {
  heading(
    out,
    `Regressions: ${total > cases.length ? `the worst ${cases.length} of ` : ''}${plural(total, 'case')}`,
  );
  for (const view of cases) drawCase(out, summary, view);
}

function drawCase(out: Output, { experiment, variants }: Summary, { id, input, trials }: CaseView): void {
  const width = Math.min(20, Math.max('input'.length, ...variants.map(({ name }) => name.length)));
  const row = (label: string, text: string, tone: Tone = 'plain'): void =>
    out.line(
      styled('dim', `  ${fit(label, width).padEnd(width)}  `),
      toned(tone, fit(text, WIDTH - width - 4)),
    );
  const deciding = decidingMetrics(experiment.metrics);
  const lossesOf = ({ status, scores }: TrialView): string[] =>
    status === 'completed'
      ? scores
          .filter(({ metric, change }) => change === 'worse' && deciding.includes(metric))
          .map(
            ({ metric, difference, isModelLabelled }) =>
              `${metric.name}${isModelLabelled ? ' (model-labelled)' : ''} ${formatDifference(difference!, metric)}`,
          )
      : [`run ${status}`];

  out.line(fit(id, WIDTH));
  row('input', input.text);
  for (const [index, trial] of trials.entries()) {
    const losses = trial && index > 0 ? lossesOf(trial) : [];
    if (!trial || (index > 0 && losses.length === 0)) continue;
    row(variants[index]!.name, (trial.error ?? trial.output)?.text ?? '(no output)');
    if (losses.length > 0) row('', losses.join(', '), 'bad');
  }
}

function drawTroubles(out: Output, title: string, troubles: Trouble[]): void {
  if (troubles.length > 0) heading(out, title);
  for (const { variant, subject, cases, example } of troubles) {
    out.line(`${fit(variant, 30)}: ${fit(subject, 48)} in ${plural(cases, 'case')}`);
    out.line(styled('dim', `  ${fit(`${fit(example.id, 40)}: ${example.text}`, WIDTH - 2)}`));
  }
}
