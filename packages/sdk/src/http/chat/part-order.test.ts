import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PartOrder } from './part-order.js';

/** A run's plan: each item is a custom event, a call that needs approval, or children concurrently. */
const { plan } = fc.letrec((tie) => ({
  plan: fc.array(
    fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom('emit', 'ask'),
      fc.array(tie('plan'), { minLength: 1, maxLength: 3 }),
    ),
    { maxLength: 3 },
  ),
}));

/** The events as one reader might get them: `pick` chooses which run is heard next. */
function* eventsOf(runId, items, pick) {
  let steps = 0;
  for (const [index, item] of items.entries()) {
    if (item === 'emit') {
      yield { type: 'custom', runId, name: `${runId} ${index}` };
      continue;
    }
    const calls = (item === 'ask' ? [item] : item).map((each) => [`${runId}~${++steps}`, each]);
    const kind = item === 'ask' ? 'tool' : 'run';
    const model = { runId, kind: 'model', stepId: `${runId}~${++steps}` };
    yield { type: 'step-start', ...model };
    yield { type: 'step-finish', ...model, output: { content: calls.map(() => ({ type: 'tool-call' })) } };
    for (const [stepId] of calls) yield { type: 'step-start', runId, kind, stepId, calledBy: model };
    const open = calls.map(function* ([stepId, below]) {
      if (kind === 'run') yield* eventsOf(stepId, below, pick);
      else for (const type of ['approval-request', 'approval-response']) yield { type, runId, stepId };
      yield { type: 'step-finish', runId, kind, stepId };
    });
    while (open.length > 0) {
      const at = pick.next().value % open.length;
      const { done, value } = open[at].next();
      if (done) open.splice(at, 1);
      else yield value;
    }
  }
}

function partsOf(children, pick) {
  const order = new PartOrder('r');
  const given = [...eventsOf('r', [children], pick)];
  const shown = given.flatMap((event) => order.add(event));
  expect(shown.length).toBe(given.length);
  expect(new Set(shown).size).toBe(given.length);
  return shown.filter(({ type }) => type === 'custom' || type === 'approval-request');
}

test('parts come once and in one order, however the runs of a tree are interleaved', () => {
  const picks = fc.infiniteStream(fc.nat(5));
  fc.assert(
    fc.property(fc.array(plan, { minLength: 1, maxLength: 3 }), picks, picks, (children, one, other) => {
      expect(partsOf(children, one)).toEqual(partsOf(children, other));
    }),
    { seed: 1, numRuns: 100 },
  );
});
