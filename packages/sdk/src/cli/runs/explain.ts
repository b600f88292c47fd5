import type { Backend } from '../../backend/backend.js';
import type { HistoryReader, OwnState } from '../../history/index.js';
import { isFinal, type RunStatus } from '../../protocol/api/events.js';
import { type RunAddress, runIdOf } from '../../protocol/stored/ids.js';
import { shellWord } from '../terminal/escape.js';
import { formatDuration, formatError, runCommand } from '../terminal/format.js';
import {
  blockedBy,
  describeStep,
  explainStep,
  type Finding,
  isMismatch,
  type RunSnapshot,
} from './explain-steps.js';
import { countPollers } from './pollers.js';

/** A task that has waited longer than this is not just on its way to a worker. */
const UNCLAIMED_AFTER_MS = 5_000;

export interface Wait extends Omit<Finding, 'clause'> {
  /** The run that waits: the run that was asked about, or a descendant. */
  runId: string;
  sentence: string;
}

export interface Explanation {
  id: string;
  status: RunStatus;
  summary: string;
  /** Empty for a run that has ended. */
  waits: Wait[];
}

/** Says what a run waits for, down through its children. It needs no worker. */
export async function explain(backend: Backend, address: RunAddress): Promise<Explanation> {
  const id = runIdOf(address);
  const { status, error } = await backend.history.state(address);
  if (isFinal(status)) {
    const ending = status === 'failed' ? `failed with ${formatError(error!)}` : `is ${status}`;
    return { id, status, summary: sentence(`Run "${id}" ${ending}`), waits: [] };
  }
  const waits = await waitsOf(backend, address, `Run "${id}"`, new Set());
  return { id, status, summary: waits.map((wait) => wait.sentence).join(' '), waits };
}

const sentence = (text: string): string => text.replace(/[.\s]*$/, '.');

/** `unserved` holds the task queues that were already named for having no worker. */
async function waitsOf(
  backend: Backend,
  address: RunAddress,
  subject: string,
  unserved: Set<string>,
): Promise<Wait[]> {
  const runId = runIdOf(address);
  const state = await backend.history.ownState(address);
  const snapshot = { runId, state, pending: await backend.history.pending(state.execution) };
  const toWait = ({ clause, ...finding }: Finding): Wait => ({
    ...finding,
    runId,
    sentence: sentence(`${subject} ${clause}`),
  });

  const block = state.end ? undefined : await findBlock(backend, snapshot);
  if (block) return [toWait(block)];
  const missingWorker = await findMissingWorker(backend, snapshot, unserved);
  const waits: Wait[] = [];
  if (state.isInterrupted) waits.push(toWait(interruptOf(snapshot, address)));
  else {
    for (const step of state.steps.values()) {
      const child = state.children.get(step.number);
      const finding = explainStep(snapshot, step);
      // With no worker, a step is not running, whatever history last said.
      if (missingWorker && finding.reason === 'step') continue;
      const below = child && `${subject} ${finding.clause}, which`;
      waits.push(
        ...(below
          ? await waitsOf(backend, { workflowId: child.workflowId }, below, unserved)
          : [toWait(finding)]),
      );
    }
  }
  if (missingWorker) waits.push(toWait(missingWorker));
  return waits.length > 0 ? waits : [toWait(await betweenSteps(backend.history, state, address))];
}

/** What keeps a run where it is until a fixed worker comes. */
async function findBlock(
  backend: Backend,
  { runId, state, pending }: RunSnapshot,
): Promise<Finding | undefined> {
  const { taskFailure: failure, timers } = pending;
  if (failure === undefined) {
    const [, why] = timers.map(({ summary }) => /^Blocked: (.*)/s.exec(summary)).find(Boolean) ?? [];
    return why === undefined ? undefined : blockedBy(why.length < 80 ? why : `${why}…`);
  }
  if (isMismatch(failure)) {
    const step = await backend.history.differingStep(state.execution, failure);
    return {
      reason: 'replay-mismatch',
      stepId: step?.stepId,
      clause: `is blocked by a replay mismatch: the deployed code differs from its history${step ? ` at ${describeStep(step)}` : ''}`,
      remedy:
        `Deploy the code that it started with; even a cancel waits for that. To check a fix: ${runCommand('replay', runId)}. ` +
        `To give the run up: temporal workflow terminate --workflow-id ${shellWord(state.execution.workflowId)}`,
    };
  }
  const [lack] = /this worker has no \w+ ".*"/.exec(failure) ?? [];
  if (lack) return blockedBy(lack.replace('this', 'the'));
  const [, rejection] = /Unhandled Promise rejection: (.*)/s.exec(failure) ?? [];
  const remedy = 'and deploy. The run then goes on by itself.';
  return rejection === undefined
    ? {
        reason: 'task-failure',
        clause: `is blocked, because its worker fails with: ${failure}`,
        remedy: `Fix the cause, ${remedy}`,
      }
    : {
        reason: 'unhandled-rejection',
        clause: `is blocked by an unhandled rejection in workflow code: ${rejection}`,
        remedy: `Await or catch that promise, ${remedy}`,
      };
}

/** A worker that died a moment ago still counts as polling, so a task that nobody takes is evidence too. */
async function findMissingWorker(
  backend: Backend,
  { state, pending }: RunSnapshot,
  unserved: Set<string>,
): Promise<Finding | undefined> {
  const { taskQueue: own } = state;
  const found = (taskQueue: string, clause: string): Finding | undefined => {
    if (unserved.has(taskQueue)) return undefined;
    unserved.add(taskQueue);
    return {
      reason: 'no-worker',
      clause,
      remedy: 'Start a worker on that task queue, such as with "perdure dev".',
    };
  };
  const others = new Set([...pending.unclaimed.values()].map(({ taskQueue = own }) => taskQueue));
  others.delete(own);
  for (const taskQueue of [own, ...others]) {
    const pollers = await countPollers(backend, taskQueue, taskQueue === own ? 'workflow' : 'activity');
    if (pollers === 0) return found(taskQueue, `has no worker: none polls the task queue "${taskQueue}"`);
  }
  // On any other queue, a long wait is a model's rate limit at work.
  const activities = [...pending.unclaimed.values()].filter(({ taskQueue = own }) => taskQueue === own);
  const sinceMs = Math.min(pending.unclaimedSinceMs ?? Infinity, ...activities.map((each) => each.sinceMs));
  const waitedMs = Date.now() - sinceMs;
  if (waitedMs < UNCLAIMED_AFTER_MS) return undefined;
  return found(
    own,
    `has no worker: its task has lain on the task queue "${own}" for ${formatDuration(waitedMs)}`,
  );
}

function interruptOf({ runId, state }: RunSnapshot, { turn }: RunAddress): Finding {
  const { lastInterrupt: last } = state;
  const why = last?.reason ? ` (${last.reason})` : '';
  const remedy = runCommand('resume', turn === undefined && last?.turn ? `${runId}~t${last.turn}` : runId);
  return { reason: 'interrupt', clause: `is interrupted${why}, and waits to be resumed`, remedy };
}

async function betweenSteps(
  history: HistoryReader,
  state: OwnState,
  { workflowId, turn }: RunAddress,
): Promise<Finding> {
  if (state.end) return { reason: 'step', clause: 'has just ended' };
  if (state.host) {
    const { open, current } = await history.host(workflowId);
    if (open.every(({ deferred }) => deferred))
      return { reason: 'idle', clause: 'waits for its next message' };
    if (turn !== undefined && current !== undefined && current !== turn) {
      const remedy = runCommand('explain', runIdOf({ workflowId, turn: current }));
      return { reason: 'queued', clause: `waits in line behind turn ${current}`, remedy };
    }
  }
  return { reason: 'step', clause: 'is in its own code, between steps' };
}
