import type { Evidence } from '../evidence.js';
import { messages, transcripts } from './conversations.js';
import { approvals, atMostOnce, sockets, stepsOnce } from './effects.js';
import { faults, outcomes, replay } from './ends.js';
import { budgets, spend } from './money.js';
import { events, text } from './streams.js';
import type { Check, Verdict } from './verdict.js';

export const CHECKS: Record<string, Check> = {
  'steps-once': stepsOnce,
  'at-most-once': atMostOnce,
  approvals,
  transcripts,
  text,
  events,
  sockets,
  spend,
  budgets,
  messages,
  outcomes,
  replay,
  faults,
};

/** Runs every check. One that found nothing to look at has failed. */
export function judge(evidence: Evidence): Record<string, Verdict> {
  const verdicts = Object.entries(CHECKS).map(([name, check]) => {
    const verdict = check(evidence);
    if (verdict.examined === 0) verdict.violations.push('There was nothing to check');
    return [name, verdict];
  });
  return Object.fromEntries(verdicts);
}
