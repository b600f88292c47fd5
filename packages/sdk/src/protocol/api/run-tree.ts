// @perdure/react ships a copy of this file's compiled form, so it must import nothing but types.
import type { EventOf, PendingApproval, RunEvent, RunStatus, StepInfo } from './events.js';
import type { ErrorRecord } from '../errors/index.js';
import type { PreviewedAnswer } from './previews.js';

export interface StepView extends StepInfo {
  /** Which run of the tree took the step. */
  runId: string;
  /** `waiting` is for an approval, a signal or an outside system. */
  status: 'running' | 'waiting' | 'completed' | 'failed' | 'denied' | 'cancelled';
  /** What a model has written in its current attempt. */
  text: string;
  reasoning: string;
  input?: unknown;
  output?: unknown;
  error?: ErrorRecord;
  costUsd?: number;
  /** Set while the step waits for an approval. */
  approvalId?: string;
}

interface OpenRun {
  parentRunId?: string;
  isInterrupted?: boolean;
  /** How many calls of its last answer have not started. */
  unstartedCalls: number;
}

/** What a run's events add up to. It holds only what is open, so an event costs no more in a long run. */
export interface RunTree {
  readonly rootId: string;
  readonly runs: ReadonlyMap<string, OpenRun>;
  /** The steps that have not finished, in the order in which they started. */
  readonly steps: ReadonlyMap<string, StepView>;
  /** The steps that the last event changed, for whoever keeps the finished ones too. */
  readonly changed: readonly StepView[];
  readonly end?: EventOf<'run-finish'>;
}

export const emptyTree = (rootId: string): RunTree => ({ rootId, runs: new Map(), steps: new Map(), changed: [] });

/** Returns the tree after an event. It also takes a token stream, which announces no runs and no steps. */
export function reduceEvent(before: RunTree, event: RunEvent): RunTree {
  const { runId } = event;
if (event.type === 'run-finish') {
if (runId !== before.rootId) return without(before, runId);
return { ...without(before), end: event };
}
const run = before.runs.get(runId) ?? { parentRunId: parentOf(before, runId), unstartedCalls: 0 };
  const runs = new Map(before.runs).set(runId, { ...run, ...runChanges(run, event) });
  const end = runId === before.rootId && event.type === 'run-resume' ? undefined : before.end;
  if (!('stepId' in event)) return { ...before, runs, end, changed: [] };

  const { stepId } = event;
  const unannounced: StepView = { stepId, runId, kind: 'model', name: '', status: 'running', text: '', reasoning: '' };
  const known = before.steps.get(stepId) ?? unannounced;
  const step = { ...known, ...stepChanges(known, event) };
  const steps = new Map(before.steps).set(stepId, step);
  if (event.type === 'step-finish') steps.delete(stepId);
  const after = { ...before, runs, steps, changed: [step] };
if (event.type !== 'step-finish' || event.kind !== 'run' || !runs.has(stepId)) return after;
const left = without(after, stepId);
return { ...left, changed: [step, ...left.changed] };
}

/** Returns nothing before the first event. */
export function statusOf(tree: RunTree): RunStatus | undefined {
  if (tree.end || tree.runs.size === 0) return tree.end?.status;
  if (tree.runs.get(tree.rootId)?.isInterrupted) return 'interrupted';
  // In a descendant that is interrupted by itself, only an approval still waits for someone.
  const isWaiting = ({ status, approvalId, runId }: StepView): boolean =>
    approvalId !== undefined || (status === 'waiting' && !lineOf(tree, runId).some((id) => tree.runs.get(id)?.isInterrupted));
  return [...tree.steps.values()].some(isWaiting) ? 'waiting' : 'running';
}

export function pendingApprovalsOf({ steps }: RunTree): PendingApproval[] {
  return [...steps.values()].flatMap(({ approvalId, runId, name: toolName, input }) =>
    approvalId === undefined ? [] : { approvalId, runId, toolName, input },
  );
}

/** Whether a tree of agents can do nothing more until someone responds to an approval. */
export function isBlockedOnApprovals({ runs, steps }: RunTree): boolean {
  const leaves = [...steps.values()].filter(({ kind }) => kind !== 'run');
  if (leaves.length === 0 || leaves.some(({ approvalId }) => approvalId === undefined)) return false;
  const busy = new Set([...steps.values()].map(({ runId }) => runId));
  const childCount = steps.size - leaves.length;
  return runs.size === childCount + 1 && [...runs].every(([id, run]) => run.unstartedCalls <= 0 && busy.has(id));
}

function runChanges({ unstartedCalls }: OpenRun, event: RunEvent): Partial<OpenRun> | undefined {
  
  if (event.type === 'run-interrupt' || event.type === 'run-resume') return { isInterrupted: event.type === 'run-interrupt' };
  if (event.type === 'step-start') return { unstartedCalls: event.calledBy ? unstartedCalls - 1 : 0 };
  if (event.type !== 'step-finish' || event.kind !== 'model' || !event.output) return undefined;
  const { content = [] } = event.output as Partial<PreviewedAnswer>;
const calls = content.filter(
    (part) => (part.type === 'tool-call' && !part.providerExecuted) || part.type === 'tool-approval-request',
  );
  return { unstartedCalls: calls.length };
}

function stepChanges(step: StepView, event: RunEvent): Partial<StepView> | undefined {
  switch (event.type) {
    case 'step-start':
      return { kind: event.kind, name: event.name, input: event.input, status: event.kind === 'signal' ? 'waiting' : 'running' };
    case 'text-delta':
      return { text: step.text + event.delta };
    case 'reasoning-delta':
      return { reasoning: step.reasoning + event.delta };
    // History keeps no text of a failed attempt, whether or not another follows.
    case 'attempt-failure':
    case 'step-reset':
      return { text: '', reasoning: '' };
    case 'step-wait':
      return { status: 'waiting' };
    case 'approval-request':
      return { status: 'waiting', approvalId: event.approvalId, input: event.input };
    case 'approval-response':
      return { status: event.approved ? 'running' : 'denied', approvalId: undefined };
    case 'step-finish': {
      const { kind, name, output, error, costUsd } = event;
      const outcome = !error ? 'completed' : error.name === 'RunCancelledError' ? 'cancelled' : 'failed';
      return { kind, name, output, error, costUsd, status: step.status === 'denied' ? 'denied' : outcome, approvalId: undefined };
    }
    default:
      return undefined;
  }
}

/** Drops a run with all below it, or else every run. What was still open there was abandoned, and nothing more is heard of it. */
function without(tree: RunTree, overId?: string): RunTree {
const isOver = (runId: string): boolean => overId === undefined || lineOf(tree, runId).includes(overId);
const left = [...tree.steps.values()].filter(({ runId }) => isOver(runId));
return {
...tree,
runs: new Map([...tree.runs].filter(([runId]) => !isOver(runId))),
steps: new Map([...tree.steps].filter(([, { runId }]) => !isOver(runId))),
changed: left.map((step) => ({ ...step, status: 'cancelled', approvalId: undefined })),
};
}

/** A child has the id of the step that started it. After a retry that step has another, and the id's prefix tells. */
function parentOf({ steps, runs }: RunTree, runId: string): string | undefined {
const prefix = runId.replace(/~\d+$/, '');
return steps.get(runId)?.runId ?? (prefix !== runId && runs.has(prefix) ? prefix : undefined);
}

/** A run and its ancestors. */
function lineOf(tree: RunTree, runId: string | undefined): string[] {
  return runId === undefined ? [] : [runId, ...lineOf(tree, tree.runs.get(runId)?.parentRunId)];
}
