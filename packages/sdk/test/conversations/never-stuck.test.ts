// Whatever has happened to a session, a plain message gets an answer.
import { expect, test } from 'vitest';
import { fileApp, restlessServer, testApp } from '../support/harness.js';
import { useAccounts } from './accounts.js';
import { tools } from './contents.js';
import { play, randomSessions } from './random-sessions.js';

useAccounts();
const { address } = await restlessServer(100);
const app = await fileApp({ address, tools });
const SESSIONS = randomSessions(
  Number(process.env.PERDURE_SEED ?? 1),
  Number(process.env.PERDURE_SESSIONS ?? 1),
);

test.concurrent.for(SESSIONS)('$family, after $happenings', { timeout: 240_000 }, async (session) => {
  expect({ ...session, faults: await play(app, session) }).toEqual({ ...session, faults: [] });
});

/** Plays the sessions until one has a fault of that kind. */
async function expectFault(kind, using, disguise) {
  const faults = [];
  for (const session of SESSIONS) {
    faults.push(...(await play(using, session, disguise)));
    if (faults.some((fault) => fault.startsWith(kind))) break;
  }
  expect(faults).toContainEqual(expect.stringMatching(`^${kind}`));
}

test("the property fails if no model's rules are known", async () => {
  const nameless = (model) => ({
    specificationVersion: model.specificationVersion,
    provider: 'unknown',
    modelId: 'unknown',
    supportedUrls: {},
    doStream: (options) => model.doStream(options),
  });
  await expectFault('unfit', app, nameless);
});

test('the property fails if no worker proposes a plainer request', async () => {
  const execute = (input, next) =>
    next(input).catch((failure) => {
      delete failure.details?.[0]?.refusal;
      throw failure;
    });
  const temporal = { interceptors: { activity: [() => ({ inbound: { execute } })] } };
  await expectFault('stuck', await testApp({ address, tools, temporal }));
});
