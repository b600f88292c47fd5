import { HistoryExpiredError, RunNotFoundError } from '../../protocol/errors/index.js';
import type { InboxMessage } from '../../protocol/stored/inbox.js';
import type { Carried, Journal, JournalEntry } from '../../protocol/stored/run-records.js';
import { topicItemKey } from '../../protocol/stored/topics.js';
import type { Entry } from '../decode/entries.js';
import type { Tails } from '../follow/tails.js';
import { TopicLog } from '../follow/topic-log.js';
import type { Opened, RunEnd } from '../source/event-payloads.js';
import { foldState, readState } from './state.js';

type StepEnd = Extract<Entry, { type: 'step-end' }>;

/**
 * What a retry needs to go on where a run failed, children included. It carries the results of the finished
 * steps with it, so the retry never needs the failed history again.
 */
export async function carryOver(
  tails: Tails,
  workflowId: string,
): Promise<{ opened: Opened; carried: Carried }> {
  const { entries, end } = await tails.current(workflowId, (tail) => ({
    entries: [...tail.entries],
    end: foldState(tail).end,
  }));
  const opened = entries[0] as Opened;
  const before = opened.envelope.carried;
  const steps = await stepsOf(tails, workflowId, entries, before?.journal, end);

  const topics = new TopicLog();
  const signals = [...(before?.signals ?? [])];
  const journal: Journal = {
    seed: '',
    emitted: [],
    published: [],
    ...structuredClone(before?.journal),
    steps,
  };
  let lastStep = before?.lastStep ?? 0;
  for (const entry of entries) {
    topics.apply(entry);
    if (entry.type === 'begun') {
      journal.seed = entry.beginning.seed;
      journal.trace ??= entry.beginning.trace;
    } else if (entry.type === 'custom') journal.emitted.push(entry.key);
    else if (entry.type === 'published' && entry.sequence === undefined) {
      for (const item of entry.items) journal.published.push(topicItemKey(item));
    } else if (entry.type === 'signal') signals.push([entry.name, entry.payload]);
    else if (entry.type === 'step-end') {
      lastStep = Math.max(lastStep, entry.step.number);
      const isTaken = entry.step.kind === 'signal' && !entry.outcome.error;
      const index = isTaken ? signals.findIndex(([name]) => name === entry.step.name) : -1;
      if (index >= 0) signals.splice(index, 1);
    }
  }

  const { usage, costUsd } = await readState(tails, { workflowId });
  const carried: Carried = {
    lastStep,
    spend: { usage, costUsd },
    signals,
    tries: [...(before?.tries ?? []), opened.firstExecutionId],
    topics: topics.end > 0 ? topics.state : undefined,
    checkpoint: before?.checkpoint && { ...before.checkpoint, agent: undefined },
    ...(before && 'state' in before && { state: before.state }),
    journal,
  };
  return { opened, carried };
}

/** The journal for retrying a service's message, from the entries of its turn. */
export async function journalOfTurn(
  tails: Tails,
  workflowId: string,
  turn: Entry[],
  message: InboxMessage,
): Promise<Journal> {
  const start = turn.findLastIndex(({ type }) => type === 'queued' || type === 'turn-deferred');
  // A message that was deferred started afresh.
  const before = turn[start]?.type === 'turn-deferred' ? undefined : message.retry?.journal;
  const entries = turn.slice(start + 1);
  const end = entries.findLast((entry) => entry.type === 'run-end');
  const emitted = entries.flatMap((entry) => (entry.type === 'custom' ? entry.key : []));
  const steps = await stepsOf(tails, workflowId, entries, before, end);
  return { seed: '', steps, emitted: [...(before?.emitted ?? []), ...emitted], published: [] };
}

async function stepsOf(
  tails: Tails,
  workflowId: string,
  entries: Entry[],
  before: Journal | undefined,
  end: RunEnd | undefined,
): Promise<Journal['steps']> {
  const steps = journalOf(
    entries,
    before?.steps ?? {},
    end?.failedStep ?? guessFailedStep(entries, end),
    end?.status === 'cancelled' || end?.error?.name === 'RunTimeoutError',
  );
  for (const entry of entries) {
    if (entry.type !== 'child-start' || steps[entry.step.key]!.outcome) continue;
    const child = await carryOver(tails, entry.child.workflowId).catch((error) => {
      throw error instanceof RunNotFoundError ? new HistoryExpiredError(workflowId) : error;
    });
    steps[entry.step.key]!.child = { carried: child.carried, input: child.opened.input };
  }
  return steps;
}

/** Code that wraps a step's error without a `cause` mostly quotes its message. */
function guessFailedStep(entries: Entry[], end: RunEnd | undefined): string | undefined {
  const isQuoted = (entry: Entry): entry is StepEnd =>
    entry.type === 'step-end' &&
    Boolean(entry.outcome.error?.message && end?.error?.message.includes(entry.outcome.error.message));
  return entries.findLast(isQuoted)?.step.key;
}

/**
 * A step that succeeded is never run again. Nor is one whose error was dealt with: an agent passed it to its
 * model, or the code went on to start the step that failed the run, or else the last one that it started.
 * In a run that was stopped, the steps that were cut off run again, whatever clean-up followed them.
 */
function journalOf(
  entries: Entry[],
  earlier: Record<string, JournalEntry>,
  failedStep: string | undefined,
  wasStopped: boolean,
): Record<string, JournalEntry> {
  const wentOnAt = entries.findLastIndex(
    (entry) => entry.type === 'step-start' && (failedStep === undefined || entry.step.key === failedStep),
  );
  const answeredAt = entries.findLastIndex(({ type }) => type === 'answer');
  const stands = ({ outcome: { error }, handled }: StepEnd, index: number): boolean => {
    if (!error) return true;
    if (wasStopped && error.name === 'RunCancelledError') return false;
    return handled ? error.name !== 'BudgetExceededError' || index < answeredAt : index < wentOnAt;
  };
  const steps: Record<string, JournalEntry> = {};
  const keys = new Map<number, string>();
  let rank = 0;

  // A retry that got no further than the try before it has the errors that it kept to blame.
  const hasGoneOn = failedStep !== undefined || wentOnAt >= 0;
  for (const [key, step] of Object.entries(earlier)) {
    const isKept = !step.outcome?.error || step.handled || (hasGoneOn && key !== failedStep);
    steps[key] = isKept ? step : { ...step, outcome: undefined, rank: undefined };
    rank = Math.max(rank, step.rank ?? 0);
  }
  entries.forEach((entry, index) => {
    if (entry.type === 'step-start') {
      const { key, number, origin = number } = entry.step;
      keys.set(number, key);
      steps[key] = { ...steps[key], origin, outcome: undefined, rank: undefined };
    } else if (entry.type === 'approval-response' && entry.approved) {
      steps[keys.get(entry.number)!]!.approved = true;
    } else if (entry.type === 'step-end' && stands(entry, index)) {
      const { step, outcome, handled, abandoned } = entry;
      steps[step.key] = { ...steps[step.key]!, child: undefined, outcome, handled, abandoned, rank: ++rank };
    }
  });
  return steps;
}
