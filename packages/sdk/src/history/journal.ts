import { HistoryExpiredError, RunNotFoundError } from '../protocol/errors.js';
import type { Carried, JournalEntry } from '../protocol/run-records.js';
import type { Entry, Opened } from './entries.js';
import { foldState, readState } from './read-state.js';
import type { Tails } from './tails.js';
import { TopicLog } from './topic-log.js';

/**
 * What a retry needs to go on where a run failed, children included. It carries the results of the finished
 * steps with it, so the retry never needs the failed history again.
 */
export async function carryOver(
  tails: Tails,
  workflowId: string,
): Promise<{ opened: Opened; carried: Carried }> {
  const { entries, state } = await tails.current(workflowId, (tail) => ({
    entries: [...tail.entries],
    state: foldState(tail),
  }));
  const opened = entries[0] as Opened;
  const before = opened.envelope.carried;
  const steps = journalOf(entries, before?.journal?.steps ?? {}, state.end?.failedStep);

  for (const entry of entries) {
    if (entry.type !== 'child-start' || steps[entry.step.key]!.outcome) continue;
    const child = await carryOver(tails, entry.child.workflowId).catch((error) => {
      throw error instanceof RunNotFoundError ? new HistoryExpiredError(workflowId) : error;
    });
    steps[entry.step.key]!.child = child.carried;
  }

  const topics = new TopicLog();
  const signals = [...(before?.signals ?? [])];
  const journal = { seed: '', emitted: [], published: 0, ...structuredClone(before?.journal), steps };
  let lastStep = before?.lastStep ?? 0;
  for (const entry of entries) {
    topics.apply(entry);
    if (entry.type === 'begun') journal.seed = entry.beginning.seed;
    else if (entry.type === 'custom') journal.emitted.push(entry.key);
    else if (entry.type === 'published' && entry.sequence === undefined)
      journal.published += entry.items.length;
    else if (entry.type === 'signal') signals.push([entry.name, entry.payload]);
    else if (entry.type === 'step-end') {
      lastStep = Math.max(lastStep, entry.step.number);
      const isTaken = entry.step.kind === 'signal' && !entry.outcome.error;
      if (isTaken) signals.splice(signals.findIndex(([name]) => name === entry.step.name) >>> 0, 1);
    }
  }

  const { usage, costUsd } = await readState(tails, workflowId);
  const carried: Carried = {
    lastStep,
    spend: { usage, costUsd },
    signals,
    tries: [...(before?.tries ?? []), opened.firstExecutionId],
    topics: topics.end > 0 ? topics.state : undefined,
    checkpoint: before?.checkpoint && { ...before.checkpoint, agent: undefined },
    journal,
  };
  return { opened, carried };
}

/**
 * A step that succeeded is never run again. Nor is one that failed and was dealt with: by an agent's model,
 * or by code that went on to start the step which then failed the run.
 */
function journalOf(
  entries: Entry[],
  earlier: Record<string, JournalEntry>,
  failedStep: string | undefined,
): Record<string, JournalEntry> {
  const failedAt = entries.findIndex((entry) => entry.type === 'step-start' && entry.step.key === failedStep);
  const steps: Record<string, JournalEntry> = {};
  const keys = new Map<number, string>();

  for (const [key, step] of Object.entries(earlier)) {
    const stands = !step.outcome?.error || step.handled || (failedStep !== undefined && key !== failedStep);
    steps[key] = stands ? step : { ...step, outcome: undefined };
  }
  entries.forEach((entry, index) => {
    if (entry.type === 'step-start') {
      const { key, number, origin = number } = entry.step;
      keys.set(number, key);
      steps[key] = { ...steps[key], origin };
    } else if (entry.type === 'approval-response' && entry.approved) {
      steps[keys.get(entry.number)!]!.approved = true;
    } else if (entry.type === 'step-end' && (!entry.outcome.error || entry.handled || index < failedAt)) {
      const { step, outcome, handled } = entry;
      steps[step.key] = { origin: steps[step.key]!.origin, outcome, handled };
    }
  });
  return steps;
}
