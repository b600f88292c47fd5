import type { PendingApproval, RunState } from '../../protocol/api/events.js';
import { textOf } from '../../protocol/api/messages.js';
import { previewText } from '../../protocol/api/previews.js';
import { addSpend, NO_SPEND, type Spend, subtractSpend, UNKNOWN_SPEND } from '../../protocol/api/usage.js';
import { withoutStack } from '../../protocol/stored/error-record.js';
import { type RunAddress, runIdOf, stepIdOf } from '../../protocol/stored/ids.js';
import type { HostOptions } from '../../protocol/stored/inbox.js';
import type { ApprovalResponse } from '../../protocol/stored/signals.js';
import type { AttemptFailure, StepHeader } from '../../protocol/stored/step-records.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
import { fieldsOf } from '../../protocol/util/values.js';
import { stepInfoOf } from '../decode/to-event.js';
import { lookAt, openedOf, type Snapshot } from '../follow/locate.js';
import type { Tails } from '../follow/tails.js';
import type { RunEnd } from '../source/event-payloads.js';
import type { ExecutionAddress } from '../source/history-source.js';

/** A step that has not ended. */
export interface OpenStep extends StepHeader {
  input: unknown;
  startMs: number;
  /** Set for a tool that waits for an outside system. */
  isParked?: true;
  /** Its latest attempt. */
  attempt?: { number: number; id: string; startMs: number; failure?: AttemptFailure };
}

/** What one execution says of a run, without its descendants. */
export interface OwnState {
  execution: ExecutionAddress;
  lastEventId: number;
  signalCount: number;
  taskQueue: string;
  /** Set for a session or a service, and for their turns. */
  host?: HostOptions;
  isAgent: boolean;
  isInterrupted: boolean;
  lastInterrupt?: { reason?: string; turn?: number; timeMs: number };
  /** Whether it has been told to cancel. The approvals that it asks for from then on are its clean-up's. */
  isCancelled: boolean;
  end?: RunEnd;
  spend: Spend;
  reply: string;
  /** Whether a child started after the latest model step did. */
  isChildNewer: boolean;
  steps: Map<number, OpenStep>;
  /** The open approvals, by step. */
  approvals: Map<number, PendingApproval>;
  /** The response that stands, for each approval that has one. */
  responses: Map<number, ApprovalResponse>;
  /** The children whose spend is not in `spend` yet. */
  children: Map<number, OpenChild>;
}

interface OpenChild {
  workflowId: string;
  spentBefore?: Spend;
  /** The turn that started it. */
  turn?: number;
  /** Whether the run that started it has been told to cancel, which takes a worker to pass on. */
  isDoomed?: boolean;
}

/**
 * A run's state now. It reads the newest execution and the open children, and never a closed history:
 * a closed execution has left its spend in the open one.
 *
 * @param isDoomed Whether a run above has been told to cancel.
 */
export async function readState(tails: Tails, address: RunAddress, isDoomed = false): Promise<RunState> {
  const { workflowId, turn } = address;
  const own = await lookAt(tails, address, (snapshot) => foldState(snapshot, turn), true);
  if (isDoomed && !own.isCancelled) own.approvals.clear();
  const children = await Promise.all(
    [...own.children.values()].map((child) => readChild(tails, child, isDoomed || child.isDoomed)),
  );
  const spend = children.reduce((sum, child) => addSpend(sum, child.spend), own.spend);
  const below = own.end ? [] : children.flatMap(({ state }) => state ?? []);
  const pendingApprovals = [...own.approvals.values(), ...below.flatMap((state) => state.pendingApprovals)];
  const steps = [...own.steps.values()];
  const isWaiting =
    pendingApprovals.length > 0 ||
    steps.some(({ kind, isParked }) => kind === 'signal' || isParked) ||
    below.some(({ status }) => status === 'waiting');
  const current = steps.at(-1);
  // A workflow speaks through its children. An agent's delegates are not its reply.
  const childReply = !own.isAgent && own.isChildNewer ? below.at(-1)?.partialReply : undefined;
  return {
    status: own.end?.status ?? (own.isInterrupted ? 'interrupted' : isWaiting ? 'waiting' : 'running'),
    currentStep: current && stepInfoOf(current, workflowId),
    partialReply: childReply ?? own.reply,
    pendingApprovals,
    ...spend,
    ...(own.end?.error && { error: withoutStack(own.end.error) }),
  };
}

async function readChild(
  tails: Tails,
  { workflowId, spentBefore }: OpenChild,
  isDoomed: boolean | undefined,
): Promise<{ state?: RunState; spend: Spend }> {
  const state = await unlessNotFound(readState(tails, { workflowId }, isDoomed));
  return { state, spend: state ? subtractSpend(state, spentBefore) : UNKNOWN_SPEND };
}

export function readOwnState(tails: Tails, address: RunAddress): Promise<OwnState> {
  return lookAt(tails, address, (snapshot) => foldState(snapshot, address.turn));
}

/** Follows a run on from `before`, through continue-as-new, until `isDone` holds. Returns nothing if the time is up first. */
export function untilOwnState(
  tails: Tails,
  before: OwnState,
  turn: number | undefined,
  isDone: (state: OwnState) => unknown,
  timeoutMs: number,
): Promise<OwnState | undefined> {
  const look = (tail: Snapshot, isLater: boolean): OwnState | undefined => {
    const state = (isLater || tail.lastEventId >= before.lastEventId) && foldState(tail, turn);
    return state && isDone(state) ? state : undefined;
  };
  return tails.untilFollowing(before.execution, look, { timeoutMs });
}

/** With no `turn`, a session or a service counts as one run that has all its turns' steps. */
export function foldState(tail: Snapshot, turn?: number): OwnState {
  const { execution, lastEventId, signalCount } = tail;
  const { workflowId } = execution;
  const { taskQueue, envelope } = openedOf(tail);
  const state: OwnState = {
    execution,
    lastEventId,
    signalCount,
    taskQueue,
    host: envelope.host,
    isAgent: false,
    isInterrupted: false,
    isCancelled: false,
    isChildNewer: false,
    spend: NO_SPEND,
    reply: '',
    steps: new Map(),
    responses: new Map(),
    approvals: new Map(),
    children: new Map(),
  };
  let replying: number | undefined;

  for (const entry of tail.entries) {
    if (turn !== undefined && entry.turn !== turn && entry.type !== 'opened') continue;
    const open = 'step' in entry ? state.steps.get(entry.step.number) : undefined;
    switch (entry.type) {
      case 'opened': {
        const { carried, host } = entry.envelope;
        const message = carried?.inbox?.open.find((each) => each.turn === turn);
        const { spend, interrupted = false } = (turn === undefined ? carried : message) ?? {};
        state.spend = spend ?? message?.retry?.spend ?? NO_SPEND;
        state.isInterrupted = interrupted;
        state.isAgent = carried?.checkpoint !== undefined || host?.kind === 'session';
        break;
      }
      case 'queued':
        if (turn !== undefined)
          Object.assign(state, { end: undefined, spend: entry.message.retry?.spend ?? NO_SPEND });
        break;
      case 'begun':
        state.isAgent ||= entry.beginning.agent !== undefined;
        break;
      case 'step-start':
        state.steps.set(entry.step.number, { ...entry.step, input: entry.input, startMs: entry.timeMs });
        break;
      case 'attempt-start':
        if (open) open.attempt = { number: entry.attempt, id: entry.attemptId, startMs: entry.timeMs };
        if (entry.step.kind !== 'model') break;
        replying = entry.step.number;
        state.reply = previewText(tail.previewOf(entry.attemptId)?.parts ?? []);
        state.isChildNewer = false;
        break;
      case 'answer':
        state.spend = addSpend(state.spend, entry.result.spend);
        if (entry.step.number === replying) state.reply = textOf(entry.result.content);
        break;
      case 'attempt-failure':
        if (open?.attempt) open.attempt.failure = entry.failure;
        state.spend = addSpend(state.spend, entry.failure.spend);
        if (entry.step.number === replying) state.reply = previewText(entry.failure.partial ?? []);
        break;
      case 'child-start':
        state.children.set(entry.step.number, {
          workflowId: entry.child.workflowId,
          spentBefore: entry.spentBefore,
          turn: entry.turn,
        });
        state.isChildNewer = true;
        break;
      case 'step-end': {
        const { step, outcome, spend } = entry;
        state.steps.delete(step.number);
        state.approvals.delete(step.number);
        if (step.kind !== 'run' || !spend) break;
        state.children.delete(step.number);
        state.spend = addSpend(state.spend, spend);
        const { reply } = fieldsOf(outcome.error ? undefined : outcome.output);
        if (!state.isAgent && typeof reply === 'string') state.reply = reply;
        break;
      }
      case 'approval-request': {
        const { number, name: toolName } = entry.step;
        const runId = runIdOf({ workflowId, turn: entry.turn });
        state.approvals.set(number, {
          approvalId: stepIdOf(workflowId, number),
          runId,
          toolName,
          input: entry.input,
        });
        break;
      }
      case 'parked':
        if (open) open.isParked = true;
        break;
      case 'approval-response':
        state.approvals.delete(entry.number);
        state.responses.set(entry.number, entry);
        break;
      case 'approvals-dropped':
        state.approvals.clear();
        state.isCancelled = true;
        for (const child of state.children.values()) child.isDoomed = true;
        break;
      case 'interrupt':
      case 'resume':
        state.isInterrupted = entry.type === 'interrupt';
        if (entry.type === 'interrupt') state.lastInterrupt = entry;
        break;
      case 'run-end':
        state.isInterrupted = false;
        if (entry.turn === turn) state.end = entry;
    }
  }
  return state;
}
