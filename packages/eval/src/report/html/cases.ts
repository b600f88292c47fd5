import { plural } from '@perdure/sdk/internal/cli';
import type { CallList, CaseView, ScoreView, TrialView } from '../case-view.js';
import { formatCount, formatDifference, formatNumber } from '../format.js';
import type { Summary } from '../summary.js';
import { type CaseGroup, decidingMetrics, type Kind } from '../telling-cases.js';
import { colourOf, type Content, type Markup, markup, quote, tag, variantLabel } from './markup.js';

const GROUPS: Record<Kind, [title: string, lead: string]> = {
  regressed: [
    'Regressions',
    'A variant scored worse than the baseline, or failed where it completed. Worst first.',
  ],
  errors: ['Errors', 'A run did not complete, or a metric threw. Cases listed above are not repeated.'],
  diverged: [
    'Divergences',
    'A variant made a call that has no recording. Cases listed above are not repeated.',
  ],
  improved: ['Improvements', 'A variant scored better than the baseline, and none scored worse.'],
  other: ['Other cases', 'Worst scores first.'],
};

const OPEN_AT_FIRST = 2;

export function casesSection(summary: Summary, groups: CaseGroup[]): Markup {
  const total = groups.reduce((sum, group) => sum + group.total, 0);
  const shown = groups.reduce((sum, group) => sum + group.cases.length, 0);
  const lead =
    shown < total
      ? `These are the ${shown} most telling of ${plural(total, 'case')}. The ${formatCount(total - shown)} left out are in the JSON report, which has them all.`
      : total === 0
        ? 'No case has a result yet.'
        : 'Each case is listed once, under the first heading that fits it.';
  const links = groups.map(
    ({ kind, total }) => markup`<a href="#${kind}">${GROUPS[kind][0]} <b>${formatCount(total)}</b></a>`,
  );
  return markup`<section id="cases">
    <h2>Cases</h2>
    <p class="lead">${lead}</p>
    ${groups.length > 1 && markup`<nav>${links}</nav>`}
    ${groups.map((group, index) => groupOf(summary, group, index === 0 ? OPEN_AT_FIRST : 0))}
  </section>`;
}

function groupOf(summary: Summary, { kind, total, cases }: CaseGroup, open: number): Markup {
  const [title, lead] = GROUPS[kind];
  return markup`<section id="${kind}" class="group">
    <h3>${title} <small>${cases.length < total && `${cases.length} of `}${formatCount(total)}</small></h3>
    <p class="lead">${lead}</p>
    <div class="card">${cases.map((view, index) => caseOf(summary, view, index < open))}</div>
  </section>`;
}

function caseOf(summary: Summary, view: CaseView, isOpen: boolean): Markup {
  const { id, input, expected, trials } = view;
  return markup`<details class="case" ${isOpen && 'open'}>
    <summary>
      <span class="id code">${id}</span>
      <span class="gist">${input.text.slice(0, 160).replace(/\s+/g, ' ')}</span>
      <span class="tags">${tagsOf(summary, view)}</span>
    </summary>
    <div class="sides given">
      <div><h4>Input</h4>${quote(input)}</div>
      ${expected && markup`<div><h4>Expected</h4>${quote(expected)}</div>`}
    </div>
    <div class="sides">
      ${summary.variants.map(
        ({ name }, index) => markup`<div class="trial ${colourOf(index)}">
          <header>${variantLabel(name, index)}<small>${trials[index]?.figures.join(' · ')}</small></header>
          ${trials[index] ? trialOf(trials[index]) : markup`<span class="clipped">not run yet</span>`}
        </div>`,
      )}
    </div>
  </details>`;
}

/** What happened to each variant, for the line that shows while the case is closed. */
function tagsOf({ experiment, variants }: Summary, { trials }: CaseView): Content {
  const deciding = decidingMetrics(experiment.metrics);
  return trials.map((trial, index) => {
    if (!trial) return undefined;
    const changes = trial.scores
      .filter(({ metric }) => deciding.includes(metric))
      .map(({ change }) => change);
    const facts = [
      trial.status !== 'completed' && ['bad', trial.status],
      changes.includes('worse') && ['bad', 'worse'],
      trial.scores.some(({ value }) => value === undefined) && ['warn', 'metric error'],
      trial.divergences.total > 0 && ['warn', 'diverged'],
      changes.includes('better') && ['good', 'better'],
    ].filter((fact) => fact !== false);
    const words = facts.map(([, word]) => word).join(', ');
    return facts[0] && tag(facts[0][0]!, variants.length > 1 ? `${variants[index]!.name}: ${words}` : words);
  });
}

/** Always three blocks, which line up across the variants. */
function trialOf({ runId, status, output, error, scores, toolCalls, divergences }: TrialView): Markup {
  return markup`<div class="stack">
      ${status !== 'completed' && markup`<div class="notice bad"><h4>Run ${status}</h4>${error && quote(error)}</div>`}
      ${output && markup`<div class="output">${quote(output)}</div>`}
      ${!output && status === 'completed' && markup`<span class="clipped">no output</span>`}
      ${divergences.total > 0 && markup`<div class="notice warn"><h4>Diverged: no recording, so not run</h4>${callsOf(divergences)}</div>`}
    </div>
    <ul class="scores">${scores.map(scoreOf)}</ul>
    <div class="stack">
      ${toolCalls.total > 0 && markup`<div><h4>Tool calls</h4>${callsOf(toolCalls)}</div>`}
      <small class="run code">${runId}</small>
    </div>`;
}

function scoreOf({ metric, value, difference, change, isModelLabelled, note }: ScoreView): Markup {
  const delta =
    change &&
    markup`<span class="${change === 'better' ? 'good' : 'bad'}">${formatDifference(difference!, metric)}</span>`;
  return markup`<li>
    <span>${metric.name} ${isModelLabelled && tag('model', 'model-labelled')}</span>
    <span class="value">${delta} ${value === undefined ? tag('warn', 'error') : markup`<b>${formatNumber(value, metric)}</b>`}</span>
    ${note && markup`<small>${quote(note)}</small>`}
  </li>`;
}

function callsOf({ calls, total }: CallList): Markup {
  const items = calls.map(
    ({ name, input, output, error }) => markup`<li>
      <b>${quote(name)}</b> ${input && quote(input)}
      ${output && markup`<small>→ ${quote(output)}</small>`}
      ${error && markup`<small class="bad">→ ${quote(error)}</small>`}
    </li>`,
  );
  const more = total - calls.length;
  return markup`<ol class="calls code">${items}</ol>
    ${more > 0 && markup`<span class="clipped">… ${plural(more, 'more call')} in the JSON report</span>`}`;
}
