import { lateOf } from './checks/effects.js';
import { landings } from './checks/ends.js';
import { eventsOf, modelSteps, toolSteps } from './checks/steps.js';
import { sum, type Verdict } from './checks/verdict.js';
import type { Evidence } from './evidence.js';

const SHOWN_VIOLATIONS = 5;

/** The figures of a run, and what each check found. */
export function report(evidence: Evidence, verdicts: Record<string, Verdict>): string {
  const models = modelSteps(evidence);
  const tools = toolSteps(evidence);
  const figures = {
    'agent runs and turns': evidence.outcomes.length,
    delegates: eventsOf(evidence, 'run-start').filter(({ parentRunId }) => parentRunId).length,
    mailboxes: evidence.mailboxes.length,
    viewers: evidence.views.length,
    'model steps': models.length,
    'model requests': evidence.requests.length,
    'estimated calls': sum(models.map(({ finish }) => finish.usage?.estimatedCalls ?? 0)),
    'tool steps': tools.length,
    'tool requests': evidence.executions.length,
    'unknown outcomes': tools.filter(({ finish }) => finish.error?.name === 'ToolOutcomeUnknownError').length,
    'late requests': [...models, ...tools].flatMap(lateOf).length,
  };
  const row = (name: string, count: number, note = ''): string =>
    `  ${name.padEnd(22)}${String(count).padStart(6)}  ${note}`.trimEnd();
  return [
    '\nWorkload',
    ...Object.entries(figures).map(([name, count]) => row(name, count)),
    '\nFaults that landed',
    ...landings(evidence).map(({ fault, landed, requests }) =>
      row(fault, landed, requests ? `on ${requests} requests` : ''),
    ),
    '\nChecks, and how many things each examined',
    ...Object.entries(verdicts).flatMap(([name, { examined, violations }]) => [
      row(name, examined, violations.length > 0 ? `FAILED ${violations.length} times` : 'ok'),
      ...violations.slice(0, SHOWN_VIOLATIONS).map((violation) => `      ${violation}`),
    ]),
    '',
  ].join('\n');
}
