import { plural } from '@perdure/sdk/internal/cli';
import type { MetricInfo } from '../../experiments/results.js';
import { formatCount, formatDifference, formatNumber } from '../format.js';
import type { Comparison, MetricSummary, Summary } from '../summary.js';
import { formatInterval, isModelLabelled, verdictOf } from '../wording.js';
import { type Markup, markup, tag, variantLabel } from './markup.js';
import { differenceScale, forestAxis, forestRow, meanAxis, meanBar, meanScale, type Scale } from './plots.js';

export function metricsSection(summary: Summary): Markup {
  const [baseline, ...others] = summary.variants;
  const pairing =
    others.length > 0 &&
    markup`A difference is from ${baseline!.name}, on the cases that both scored.
      It is clear only if its 95% interval stays on one side of zero.`;
  return markup`<section id="metrics">
    <h2>Metrics</h2>
    <p class="lead">A mean leaves out failed runs and metric errors. ${pairing}</p>
    ${summary.experiment.metrics.map((metric) => metricCard(summary, metric))}
  </section>`;
}

function metricCard(summary: Summary, metric: MetricInfo): Markup {
  const rows = summary.variants.map(({ name, metrics }) => ({ name, ...metrics[metric.name]! }));
  const means = meanScale(
    rows.flatMap(({ mean }) => mean ?? []),
    metric,
  );
  const differences = differenceScale(rows.flatMap(({ comparison }) => comparison ?? []));
  const isCompared = rows.length > 1;
  const body = rows.map(
    (row, index) => markup`<div class="row">
      <div class="who">${variantLabel(row.name, index)}<small>${countsOf(row)}</small></div>
      <div class="mean">${row.mean === undefined ? 'none' : formatNumber(row.mean, metric)}</div>
      <div class="bars">${row.mean !== undefined && meanBar(row.mean, means, index)}</div>
      ${row.comparison && comparisonCells(row.comparison, metric, differences)}
      ${isCompared && index === 0 && markup`<div class="trees wide base">${forestAxis(differences, metric)}</div>`}
    </div>`,
  );
  return markup`<article class="card metric ${!isCompared && 'alone'}">
    <header>
      <h3>${metric.name}</h3>
      ${isModelLabelled(summary, metric) && tag('model', 'model-labelled')}
      <small>${metric.better} is better</small>
    </header>
    ${body}
    <div class="row axes">
      <div class="bars">${meanAxis(means, metric)}</div>
      ${isCompared && markup`<div class="trees narrow">${forestAxis(differences, metric)}</div>`}
    </div>
  </article>`;
}

function countsOf({ n, errors }: MetricSummary): Markup {
  return markup`${formatCount(n)} scored${errors > 0 && markup`, <span class="bad">${plural(errors, 'error')}</span>`}`;
}

function comparisonCells(comparison: Comparison, metric: MetricInfo, scale: Scale): Markup {
  const { difference, pairs, leftOut, better, worse, same } = comparison;
  const { tone, word } = verdictOf(comparison);
  return markup`<div class="trees">${forestRow(comparison, scale)}</div>
    <div class="change">
      ${difference !== undefined && markup`<b class="${tone}">${formatDifference(difference, metric)}</b>`}
      ${tag(tone, word)}
      <small>${formatInterval(comparison, metric) || 'no interval'}</small>
    </div>
    <div class="tally">
      ${formatCount(better)} better, ${formatCount(worse)} worse, ${formatCount(same)} same
      <small>${plural(pairs, 'pair')}${leftOut > 0 && markup`, <span class="warn">${formatCount(leftOut)} left out</span>`}</small>
    </div>`;
}
