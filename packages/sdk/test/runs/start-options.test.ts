import { InvalidInputError, RunConflictError, RunNotFoundError, RunStatusError } from '@perdure/sdk';
import { describe, expect, test } from 'vitest';
import { doubles, obeys, talker } from '../fixtures/temporal.js';
import { fileApp, fileProvider, fixture, PRICE, rejection, uniqueId } from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({
  first: {},
  work: {},
  tidy: {},
  once: { retry: { maxAttempts: 1 } },
  guarded: { needsApproval: true },
});
const options = {
  workflowsPath: fixture('temporal.ts'),
  models: { main: { model: provider.model('main'), price: PRICE } },
  tools: stubs.tools,
};
const app = await fileApp(options);
const client = app.client();
const say = (payload) => ({ name: 'do', payload });

describe('a start with a signal', () => {
  test('starts one run among callers at once, and hands it each signal once', async () => {
    const id = uniqueId();
    const notes = [1, 2, 3, 4, 5, 6];
    await Promise.all(notes.map((note) => client.start(obeys, { id, input: [0], signal: say({ note }) })));
    const run = await client.start(obeys, { id, input: ['unused'], signal: say({ note: 7n, end: true }) });
    expect((await run.result()).toSorted()).toEqual([0, ...notes, 7n]);
  });

  test('throws for a closed run, and leaves it as it was', async () => {
    const run = await client.start(obeys, { signal: say({ note: 1, end: true }) });
    await run.result();
    const error = await rejection(client.start(obeys, { id: run.id, signal: say({ note: 2, end: true }) }));
    expect(error).toBeInstanceOf(RunStatusError);
    expect([error.status, await run.result()]).toEqual(['completed', [1]]);
  });

  test("does not signal another definition's run", async () => {
    const run = await client.start(obeys);
    const wrong = client.start(doubles, { id: run.id, input: { n: 1 }, signal: say({ note: 'stray' }) });
    expect(await rejection(wrong)).toBeInstanceOf(RunConflictError);
    await run.signal('do', { end: true });
    expect(await run.result()).toEqual([]);
  });
});

test.each([
  [{ signal: { name: 'perdure.resume' } }, 'signal.name'],
  [{ signal: { payload: 1 } }, 'signal.name'],
  [{ timeout: 0 }, 'timeout'],
  [{ timeout: 'soon' }, 'timeout'],
  [{ sessionId: 's', timeout: '1m' }, 'timeout'],
  [{ sessionId: 's', signal: say(1) }, 'signal'],
  [{ sessionId: 's', searchAttributes: {} }, 'searchAttributes'],
])('starts nothing with %j', async (given, path) => {
  const id = uniqueId();
  const error = await rejection(client.start(talker, { id, input: { message: 'Hi' }, ...given }));
  expect(error).toBeInstanceOf(InvalidInputError);
  expect(error.issues).toMatchObject([{ path }]);
  expect(await rejection(client.getHandle(id).getState())).toBeInstanceOf(RunNotFoundError);
});
