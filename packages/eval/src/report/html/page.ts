import { createHash } from 'node:crypto';
import { plural } from '@perdure/sdk/internal/cli';
import type { CaseResult } from '../../experiments/results.js';
import { TEXT_LENGTH } from '../case-view.js';
import { excerptOf, formatCost, formatCount, formatTokens } from '../format.js';
import type { Summary, VariantSummary } from '../summary.js';
import { findTellingCases } from '../telling-cases.js';
import { caveatsOf, isModelLabelled, outcomeOf, type Tone, verdictOf } from '../wording.js';
import { casesSection } from './cases.js';
import { colourOf, Markup, markup, quote, tag, variantLabel } from './markup.js';
import { metricsSection } from './metrics.js';
import { STYLES } from './styles.js';

const MAX_CASES = 200;

export async function renderPage(summary: Summary, results: AsyncIterable<CaseResult>): Promise<string> {
  const groups = await findTellingCases(summary, results, MAX_CASES);
  const { experiment, variants } = summary;
  const hash = createHash('sha256').update(STYLES).digest('base64');
  return markup`<!doctype html>
    <html lang="en">
    <head>
      <meta charset="utf-8">
      <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'sha256-${hash}'; base-uri 'none'; form-action 'none'">
      <meta name="viewport" content="width=device-width, initial-scale=1">
      <title>${outcomeOf(summary).word}: ${experiment.id}</title>
      <style>${new Markup(STYLES)}</style>
    </head>
    <body><main>
      ${header(summary)}
      ${outcome(summary)}
      <section id="variants">
        <h2>Variants</h2>
        <div class="sides">${variants.map((variant, index) => variantCard(summary, variant, index))}</div>
      </section>
      ${experiment.metrics.length > 0 && metricsSection(summary)}
      ${casesSection(summary, groups)}
      ${variants.length > 1 && METHOD}
    </main></body>
    </html>
  `.source;
}

const METHOD = markup`<footer>
  Intervals are paired: Bonett–Price where every score is 0 or 1, otherwise Student’s t.
  They take the cases for a random sample, and are not widened for the number of comparisons.
  An unclear difference is no proof that there is none.
</footer>`;

function header({ experiment }: Summary): Markup {
  const { id, dataset, liveTools, startedAt, usage } = experiment;
  const facts = [
    ['Dataset', `${dataset.name}, version ${dataset.version}`],
    ['Size', plural(dataset.size, 'case')],
    ['Cost, with judges', [formatCost(experiment), ...caveatsOf(usage)].join(', ')],
    ['Live tools', liveTools.join(', ') || 'none'],
    ['Started', `${startedAt.toISOString().slice(0, 16).replace('T', ' ')} UTC`],
  ];
  return markup`<header class="top">
    <small>Perdure experiment</small>
    <h1>${id}</h1>
    <dl>${facts.map(([name, value]) => markup`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>
  </header>`;
}

function outcome(summary: Summary): Markup {
  const { tone, word, detail } = outcomeOf(summary);
  const checks = summary.checks
    .toSorted((left, right) => Number(left.passed) - Number(right.passed))
    .map(
      ({ passed, message }) =>
        markup`<li>${passed ? tag('good', 'pass') : tag('bad', 'fail')}<span>${message}</span></li>`,
    );
  return markup`<section id="outcome" class="card">
    <p class="banner ${tone}"><b>${word}</b> <span>${detail}</span></p>
    ${checks.length > 0 && markup`<ul>${checks}</ul>`}
  </section>`;
}

function variantCard(summary: Summary, variant: VariantSummary, index: number): Markup {
  const { model, target, settings, instructions } = summary.experiment.variants[index]!;
  const { completed, failed, cancelled, pending } = variant.runs;
  const figure = (name: string, count: number, tone: Tone): Markup =>
    markup`<div><dt>${name}</dt><dd class="${count > 0 && tone}">${formatCount(count)}</dd></div>`;
  const changes = Object.entries({
    Target: target,
    Model: model,
    Settings: settings,
    Instructions: instructions,
  })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => markup`<div><h4>${name}</h4>${quote(excerptOf(value, TEXT_LENGTH))}</div>`);
  return markup`<article class="card trial ${colourOf(index)}">
    <header><h3>${variantLabel(variant.name, index)}</h3>${index === 0 && summary.variants.length > 1 && tag('plain', 'baseline')}</header>
    <dl class="figures">
      ${figure('Completed', completed, 'plain')}
      ${figure('Failed', failed, 'bad')}
      ${cancelled > 0 && figure('Cancelled', cancelled, 'bad')}
      ${pending > 0 && figure('Pending', pending, 'warn')}
      ${figure('Diverged', variant.diverged, 'warn')}
      <div><dt>Cost</dt><dd>${formatCost(variant)}</dd></div>
    </dl>
    <small>${[formatTokens(variant), ...caveatsOf(variant.usage)].join(', ')}</small>
    ${findings(summary, variant)}
    <div class="changes">${changes.length > 0 ? changes : markup`<small>The definition as it stands.</small>`}</div>
  </article>`;
}

/** The metrics on which a variant clearly differs from the baseline. */
function findings(summary: Summary, { metrics }: VariantSummary): Markup | false {
  const tags = summary.experiment.metrics.flatMap((metric) => {
    const { comparison } = metrics[metric.name]!;
    if (comparison?.verdict !== 'better' && comparison?.verdict !== 'worse') return [];
    const { tone, word } = verdictOf(comparison);
    return tag(tone, `${word}: ${metric.name}${isModelLabelled(summary, metric) ? ' (model-labelled)' : ''}`);
  });
  return tags.length > 0 && markup`<div class="tags">${tags}</div>`;
}
