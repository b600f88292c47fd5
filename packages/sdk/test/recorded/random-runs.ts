// Writes the histories of a random tree of runs, in the records that workflow code and Temporal would write.
import { defaultPayloadConverter } from '@temporalio/common';
import { NO_SPEND } from '../../dist/protocol/api/usage.js';
import { toRecord } from '../../dist/protocol/stored/records.js';
import { attemptIdOf } from '../../dist/protocol/stored/step-records.js';
import { GrowingHistory } from './growing-history.js';

const MAX_DEPTH = 3;
const BROKE = { name: 'Error', message: 'It broke.' };
const DENIED = { name: 'ApprovalDeniedError', message: 'It was denied.' };
const CANCELLED = { name: 'RunCancelledError', message: 'It was cancelled.' };

const payloadsOf = (...values) => ({
  payloads: values.map((value) => defaultPayloadConverter.toPayload(value)),
});
const recordOf = (content) => payloadsOf(toRecord(content));

class Run {
  steps = new Set();
  lastStep = 0;
  #eventCount = 0;

  constructor(tree, { workflowId, parent, isAgent, carried }) {
    Object.assign(this, { tree, workflowId, parent, isAgent, tries: carried?.tries ?? [] });
    this.executionId = `00000000-0000-4000-8000-${String(tree.runs.push(this)).padStart(12, '0')}`;
    this.depth = parent ? parent.run.depth + 1 : 0;
    this.lastStep = carried?.lastStep ?? 0;
    const origin = parent && { runId: parent.run.workflowId, step: parent.step.header, depth: this.depth };
    this.input = payloadsOf({ message: 'Hi' }, toRecord({ parent: origin, carried }));
  }

  open() {
    this.write('workflowExecutionStarted', {
      workflowType: { name: 'random' },
      taskQueue: { name: 'random' },
      input: this.input,
      firstExecutionRunId: this.executionId,
    });
    const result = recordOf({ question: 'begin', replies: [{ answer: this.isAgent ? { agent: {} } : {} }] });
    this.write('markerRecorded', { markerName: 'core_local_activity', details: { result } });
    return this;
  }

  write(type, attributes) {
    const eventId = ++this.#eventCount;
    this.tree.history.append(this, {
      eventId,
      eventTime: { seconds: 1 },
      [`${type}EventAttributes`]: attributes,
    });
    return eventId;
  }

  fact(fact) {
    this.write('workflowPropertiesModified', {
      upsertedMemo: { fields: { perdure: recordOf(fact).payloads[0] } },
    });
  }

  signal(signalName, value = {}) {
    this.write('workflowExecutionSignaled', { signalName, input: payloadsOf(value) });
  }

  /** Whether it or a run above it has been told to cancel. */
  get isStopping() {
    return this.isCancelled || Boolean(this.parent?.run.isStopping);
  }

  add(kind, phase) {
    const number = ++this.lastStep;
    const step = { header: { number, kind, name: `${kind}${number}`, key: `${number}` }, phase, attempt: 0 };
    this.steps.add(step);
    return step;
  }

  attempt(step) {
    const isModel = step.header.kind === 'model';
    const attempt = { step: step.header, attempt: ++step.attempt };
    const request = isModel ? { ...attempt, at: 0, add: [] } : { ...attempt, call: {}, input: {} };
    step.scheduledEventId = this.write('activityTaskScheduled', {
      activityType: { name: `perdure.${step.header.kind}` },
      input: recordOf(request),
    });
    const writer = isModel && this.tree.history.bus.open({ ...this, attemptId: attemptIdOf(attempt) });
    Object.assign(step, { phase: isModel ? 'writing' : 'working', text: '', writer });
  }

  succeed({ scheduledEventId }, result) {
    this.write('activityTaskCompleted', { scheduledEventId, result: recordOf(result) });
  }

  fail(step, failure) {
    const applicationFailureInfo = { details: recordOf(failure) };
    this.write('activityTaskFailed', {
      scheduledEventId: step.scheduledEventId,
      failure: { applicationFailureInfo },
    });
    step.phase = 'between attempts';
  }

  /** An interrupt or a cancel keeps what a model had written. */
  stopAttempt(step) {
    this.fail(step, { kind: 'cancelled', error: CANCELLED, partial: [{ type: 'text', text: step.text }] });
  }

  end(step, outcome, details) {
    this.fact({ type: 'step-end', step: step.header, outcome, ...details });
    this.steps.delete(step);
  }

  close(status, attributes = {}) {
    this.write(`workflowExecution${status}`, attributes);
    this.status = status;
    this.steps.clear();
    if (this.parent) this.parent.step.phase = 'child ended';
  }

  startChild(isAgent, carried) {
    const step = this.add('run', 'child running');
    const workflowId = `${this.workflowId}~${step.header.number}`;
    step.child = new Run(this.tree, { workflowId, parent: { run: this, step }, isAgent, carried });
    const initiatedEventId = this.write('startChildWorkflowExecutionInitiated', { input: step.child.input });
    const workflowExecution = { workflowId, runId: step.child.open().executionId };
    this.write('childWorkflowExecutionStarted', { initiatedEventId, workflowExecution });
    return Object.assign(step, { initiatedEventId });
  }

  waitForSignal() {
    this.fact({ type: 'step-start', step: this.add('signal', 'waiting').header });
  }

  abandon(step) {
    this.end(step, {}, { spend: NO_SPEND, abandoned: true });
    step.child.parent = undefined;
  }

  /** Temporal terminates the children of a run that is terminated. */
  terminate() {
    for (const { child } of this.steps) if (child && !child.status) child.terminate();
    this.close('Terminated');
  }

  /** What the next try takes over. */
  get carried() {
    const tries = [...this.tries, this.executionId];
    return { lastStep: this.lastStep, spend: NO_SPEND, signals: [], tries, journal: { steps: {} } };
  }
}

const inPhase =
  (...phases) =>
  (run) =>
    [...run.steps].filter(({ phase }) => phases.includes(phase));
const when = (holds) => (run) => (!run.status && holds(run) ? [undefined] : []);
const mayStart = when((run) => !run.isStopping && !run.isInterrupted);
const unlessStopping = (targets) => (run) => (run.isStopping ? [] : targets(run));
const isIdle = (run) => run.steps.size === 0;
const hasOnlyChildren = (run) => [...run.steps].every(({ phase }) => phase === 'child running');

const respond = (approved) => (run, step) => {
  run.signal('perdure.approval', { number: step.header.number, approved });
  step.phase = approved ? 'between attempts' : 'denied';
};

/** By name: how likely the move is, the steps of a run to which it can happen now, and what it writes. */
export const MOVES = {
  'call a model': [3, mayStart, (run) => run.attempt(run.add('model'))],
  'write a word': [
    6,
    inPhase('writing'),
    (_, step) => {
      const delta = `${step.header.number}.${step.attempt} `;
      step.writer.write({ offset: step.text.length, part: 0, type: 'text', delta });
      step.text += delta;
    },
  ],
  answer: [
    3,
    inPhase('writing'),
    (run, step) => {
      run.succeed(step, { content: [{ type: 'text', text: `${step.text}end` }], calls: [], spend: NO_SPEND });
      run.steps.delete(step);
    },
  ],
  'fail an attempt': [
    3,
    inPhase('writing', 'working'),
    (run, step) => run.fail(step, { kind: 'retryable', error: BROKE }),
  ],
  'make an attempt': [
    4,
    (run) => (mayStart(run).length > 0 ? inPhase('between attempts')(run) : []),
    (run, step) => run.attempt(step),
  ],
  'give up': [3, inPhase('between attempts'), (run, step) => run.end(step, { error: BROKE })],

  'call a tool': [1, mayStart, (run) => run.attempt(run.add('tool'))],
  'return from a tool': [
    3,
    inPhase('working'),
    (run, step) => {
      run.succeed(step, { output: 'done' });
      run.steps.delete(step);
    },
  ],
  'complete later': [
    4,
    inPhase('working'),
    (run, step) => {
      run.succeed(step, { later: { hasEvent: true } });
      step.phase = 'waiting';
    },
  ],
  'wait for a signal': [1, mayStart, (run) => run.waitForSignal()],
  'end a wait': [4, inPhase('waiting'), (run, step) => run.end(step, { output: { output: 'given' } })],

  'ask for approval': [
    2,
    mayStart,
    (run) =>
      run.fact({
        type: 'approval-request',
        step: run.add('tool', 'asking').header,
        input: { n: run.lastStep },
      }),
  ],
  approve: [2, unlessStopping(inPhase('asking')), respond(true)],
  deny: [2, unlessStopping(inPhase('asking')), respond(false)],
  'time an approval out': [
    2,
    unlessStopping(inPhase('asking')),
    (run, step) => {
      run.fact({ type: 'approval-closed', number: step.header.number, approved: false, reason: 'Too late' });
      step.phase = 'denied';
    },
  ],
  'handle a denial': [6, inPhase('denied'), (run, step) => run.end(step, { error: DENIED })],

  'start an agent': [1, (run) => (run.depth < MAX_DEPTH ? mayStart(run) : []), (run) => run.startChild(true)],
  'start a workflow': [
    3,
    (run) => (run.depth < MAX_DEPTH ? mayStart(run) : []),
    (run) => run.startChild(false),
  ],
  "hear of a child's end": [
    8,
    inPhase('child ended'),
    (run, step) => {
      if (step.child.status !== 'Completed') return run.end(step, { error: BROKE }, { spend: NO_SPEND });
      const result = recordOf({ output: 'done', spend: NO_SPEND });
      run.write('childWorkflowExecutionCompleted', { initiatedEventId: step.initiatedEventId, result });
      run.steps.delete(step);
    },
  ],
  'end and abandon the children': [
    12,
    when((run) => hasOnlyChildren(run) && [...run.steps].some(({ child }) => !isIdle(child))),
    (run) => {
      for (const step of run.steps) run.abandon(step);
      run.close('Completed', { result: payloadsOf('done') });
    },
  ],

  interrupt: [
    1,
    mayStart,
    (run) => {
      run.signal('perdure.interrupt');
      run.isInterrupted = true;
    },
  ],
  resume: [
    4,
    when((run) => run.isInterrupted && !run.isCancelled),
    (run) => {
      run.signal('perdure.resume');
      run.isInterrupted = false;
    },
  ],
  'stop an attempt': [
    8,
    (run) => (run.isInterrupted || run.isCancelled ? inPhase('writing', 'working')(run) : []),
    (run, step) => run.stopAttempt(step),
  ],
  cancel: [
    1,
    when((run) => !run.isCancelled && (run.isStopping || run.steps.size > 1)),
    (run) => {
      run.write('workflowExecutionCancelRequested', {});
      run.isCancelled = true;
    },
  ],
  'cancel a step': [
    8,
    (run) => (run.isCancelled ? inPhase('asking', 'waiting', 'between attempts')(run) : []),
    (run, step) => run.end(step, { error: CANCELLED }),
  ],
  'end as cancelled': [8, when((run) => run.isCancelled && isIdle(run)), (run) => run.close('Canceled')],

  complete: [
    1,
    when((run) => isIdle(run) && run.lastStep > 0),
    (run) => run.close('Completed', { result: payloadsOf('done') }),
  ],
  fail: [
    2,
    when((run) => isIdle(run) && run.lastStep > 0),
    (run) => run.close('Failed', { failure: { message: 'It broke.' } }),
  ],
  terminate: [1, when((run) => run.steps.size > 2), (run) => run.terminate()],
  retry: [
    8,
    (run) => (run === run.tree.root && run.status === 'Failed' ? [undefined] : []),
    ({ tree, workflowId, isAgent, carried }) =>
      (tree.root = new Run(tree, { workflowId, isAgent, carried }).open()),
  ],
};

export class RandomRuns {
  history = new GrowingHistory();
  runs = [];

  constructor(isAgent) {
    this.root = new Run(this, { workflowId: 'root', isAgent }).open();
  }

  /** Makes one of the moves that are possible now, and returns its name. Returns nothing if there is none. */
  move(choice) {
    if (this.root.status && this.root.status !== 'Failed') return undefined;
    const possible = Object.entries(MOVES).flatMap(([name, [weight, targetsOf, make]]) =>
      this.runs.flatMap((run) =>
        targetsOf(run).flatMap((step) => Array(weight).fill({ name, make, run, step })),
      ),
    );
    const { name, make, run, step } = possible[choice % possible.length] ?? {};
    make?.(run, step);
    return name;
  }
}
