// Events and `getState()` are two folds over one history. At every point of it they must tell the same.
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readState } from '../../dist/history/views/state.js';
import { emptyTree, pendingApprovalsOf, reduceEvent, statusOf } from '../../dist/protocol/api/run-tree.js';
import { parseRunId } from '../../dist/protocol/stored/ids.js';
import { historyOf, load } from './growing-history.js';
import { MOVES, RandomRuns } from './random-runs.js';
import { recordingNames } from './recordings.js';
import { Viewer } from './viewer.js';

const seed = 20_251;

const byId = (approvals) => approvals.toSorted((a, b) => a.approvalId.localeCompare(b.approvalId));

/** A viewer who reduces the events. */
class Reducing extends Viewer {
  tree = emptyTree(this.runId);
  /** The run's own model step whose attempt began last. */
  latest;

  async catchUp() {
    for (const event of await super.catchUp()) {
      this.tree = reduceEvent(this.tree, event);
      if (event.runId !== this.runId) continue;
      const [step] = this.tree.changed;
      const begins = step?.kind === 'model' && /^step-(start|reset)$/.test(event.type);
      if (begins || (step && step.stepId === this.latest?.stepId)) this.latest = step;
      if (event.retried) this.latest = undefined;
    }
  }

  /**
   * Returns what the events say, and what `getState()` says.
   *
   * @param isStopping Whether a run has been told to cancel. `getState()` drops its approvals at once, and events
   * only when a worker ends their steps.
   */
  async compare({ withText, isStopping = () => false }) {
    await this.catchUp();
    const state = await readState(this.history.tails, parseRunId(this.runId));
    const steps = [...this.tree.steps];
    const standing = steps.filter(([, { approvalId, runId }]) => !(approvalId && isStopping(runId)));
    const tree = { ...this.tree, steps: new Map(standing) };
    const [, current] = steps.findLast(([, { runId }]) => runId === this.runId) ?? [];
    const hasText = withText(this);
    return [
      {
        status: statusOf(tree),
        pendingApprovals: byId(pendingApprovalsOf(tree)),
        currentStep: current && { stepId: current.stepId, kind: current.kind, name: current.name },
        text: hasText && (this.latest?.text ?? ''),
      },
      {
        status: state.status,
        pendingApprovals: byId(state.pendingApprovals),
        currentStep: state.currentStep,
        text: hasText && state.partialReply,
      },
    ];
  }
}

async function expectAgreement(runs, viewer, story) {
  const [events, state] = await viewer.compare({
    // A workflow speaks through its children, while it has any.
    withText: () => runs.root.isAgent || !runs.runs.some(({ parent }) => parent?.run === runs.root),
    isStopping: (runId) => runs.runs.findLast(({ workflowId }) => workflowId === runId).isStopping,
  });
  // Thousands of calls of `expect` would take most of the test's time.
  if (!isDeepStrictEqual(events, state)) expect(events, story?.join(', ')).toEqual(state);
}

test('the reducer agrees with getState() after every move of a random tree of runs', async () => {
  const made = new Set();
  const choices = fc.array(fc.noBias(fc.nat(9_999)), { maxLength: 60, size: 'max' });
  const agrees = fc.asyncProperty(fc.boolean(), choices, async (isAgent, chosen) => {
    const runs = new RandomRuns(isAgent);
    using viewer = new Reducing(runs.history, 'root');
    const story = [];
    for (const choice of chosen) {
      const move = runs.move(choice);
      if (!move) break;
      made.add(move);
      story.push(move);
      await expectAgreement(runs, viewer, story);
    }
  });
  await fc.assert(agrees, { seed, numRuns: 100 });
  expect([...made].sort()).toEqual(Object.keys(MOVES).sort());
});

test('the reducer forgets a child that was abandoned while its parent goes on, as by continue-as-new', async () => {
  const runs = new RandomRuns(false);
  using viewer = new Reducing(runs.history, 'root');
  const step = runs.root.startChild(false);
  step.child.waitForSignal();
  await viewer.catchUp();
  runs.root.abandon(step);
  await expectAgreement(runs, viewer);
});

test('the reducer knows the parent of a child that was retried', async () => {
  const runs = new RandomRuns(false);
  using viewer = new Reducing(runs.history, 'root');
  const { child } = runs.root.startChild(false);
  child.startChild(false, child.carried).child.waitForSignal();
  child.signal('perdure.interrupt');
  await expectAgreement(runs, viewer);
});

// The runs of 0.1.0 have no event for a tool that completes later.
const RECORDINGS = recordingNames().filter((name) => name !== 'completed-later');

test.for(RECORDINGS)('the reducer agrees with getState() on "%s", cut at random points', async (name) => {
  const recording = await load(name);
  const { writes, runs } = recording;
  const cuts = fc.uniqueArray(fc.noBias(fc.integer({ min: 1, max: writes.length })), {
    minLength: Math.ceil(writes.length / 4),
    maxLength: Math.ceil(writes.length / 3),
    size: 'max',
  });
  const agrees = fc.asyncProperty(cuts, async (chosen) => {
    for (const runId of Object.keys(runs)) {
      const history = historyOf(recording, 0);
      using viewer = new Reducing(history, runId);
      let from = 0;
      for (const cut of [...chosen.toSorted((a, b) => a - b), writes.length]) {
        for (const pair of writes.slice(from, cut).flat()) history.append(...pair);
        from = cut;
        await viewer.catchUp();
        if (viewer.events.length === 0) continue;
        // After continue-as-new, `getState()` has no text until the next model step.
        const withText = ({ latest, tree }) => latest?.status === 'running' || Boolean(latest && tree.end);
        const [events, state] = await viewer.compare({ withText });
        // A turn that is queued for a retry has no event until it starts.
        if (name === 'message-retried' && events.status === 'failed' && state.status === 'running') continue;
        expect(events, `${runId} after ${cut} writes`).toEqual(state);
      }
    }
  });
  await fc.assert(agrees, { seed, numRuns: 1, endOnFailure: true });
});
