import { isDeepStrictEqual } from 'node:util';
import type { RunEvent } from '@perdure/sdk/client';
import { modelSteps, textOf } from './steps.js';
import { type Check, examine, groupBy } from './verdict.js';

export const text: Check = (evidence) => {
  const sent = new Map(modelSteps(evidence).map(({ finish, source }) => [finish.stepId, source?.text]));
  const readers = [
    ...evidence.views,
    ...Object.entries(evidence.recorded).map(([id, events]) => ({ id, events, manner: 'last' })),
  ];
  const answers = readers.flatMap(({ events, manner }) => {
    const shown = shownTexts(events);
    return events.flatMap((finish) =>
      finish.type === 'step-finish' && finish.kind === 'model' && !finish.error
        ? { manner, finish, shown: shown.get(finish.stepId) }
        : [],
    );
  });
  return examine(answers, function* ({ manner, finish, shown }) {
    const { stepId } = finish;
    if (shown !== textOf(finish))
      yield `The ${manner} viewer shows "${shown}" for ${stepId}, not "${textOf(finish)}"`;
    if (textOf(finish) !== sent.get(stepId))
      yield `The provider never sent "${textOf(finish)}" for ${stepId}`;
  });
};

function shownTexts(events: RunEvent[]): Map<string, string> {
  const texts = new Map<string, string>();
  for (const event of events) {
    if (event.type === 'step-reset') texts.delete(event.stepId);
    if (event.type === 'text-delta') texts.set(event.stepId, (texts.get(event.stepId) ?? '') + event.delta);
  }
  return texts;
}

export const events: Check = ({ views, recorded }) => {
  const verdict = examine(views, function* ({ id, manner, events: seen }) {
    const [got, wanted] = [durableByRun(seen), durableByRun(recorded[id] ?? [])];
    for (const runId of new Set([...got.keys(), ...wanted.keys()]))
      if (!isDeepStrictEqual(got.get(runId), wanted.get(runId)))
        yield `The ${manner} viewer of ${id} got other events of ${runId} than are recorded`;
  });
  for (const all of Object.values(recorded)) {
    const bounds = all.filter(({ type }) => /-(start|finish)$/.test(type));
    for (const [what, pair] of groupBy(bounds, (event) =>
      'stepId' in event ? `Step ${event.stepId}` : `Run ${event.runId}`,
    )) {
      const types = pair.map(({ type }) => type).join(', ');
      if (!/^\w+-start, \w+-finish$/.test(types)) verdict.violations.push(`${what} has ${types}`);
    }
  }
  return verdict;
};

/** Runs that go side by side have no order among them, and a cursor also counts the deltas before it. */
function durableByRun(all: RunEvent[]): Map<string, object[]> {
  const durable = all.filter(({ type }) => !type.endsWith('-delta')).map(({ cursor: _, ...event }) => event);
  return groupBy(durable, ({ runId }) => runId);
}
