import { createClient, MemoryStreamBus, RunCancelledError } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  collect,
  fileApp,
  fileProvider,
  fixture,
  ofType,
  PRICE,
  restlessServer,
  textsByStep,
  uniqueId,
} from '../support/harness.js';
import { spawnWorker } from '../support/spawn-worker.js';
import { stubTools } from '../support/stubs.js';

// The cases are drawn from fixed seeds and run side by side, on a server that rolls runs over every few steps.
const { address } = await restlessServer();
const provider = await fileProvider();
const durable = (events) => events.filter(({ timeMs }) => timeMs).map(({ cursor: _, ...event }) => event);
const byRun = (events) =>
  Object.fromEntries(
    [...new Set(events.map(({ runId }) => runId))].map((id) => [
      id,
      events.filter(({ runId }) => runId === id),
    ]),
  );
const tick = () => new Promise((resolve) => setImmediate(resolve));

/** Loses some chunks, and sends others twice or late. */
class LossyBus extends MemoryStreamBus {
  fates = fc.sample(fc.constantFrom('kept', 'kept', 'kept', 'kept', 'lost', 'twice', 'late'), {
    seed: 5,
    numRuns: 997,
  });
  count = 0;
  read(attempt, receive, signal) {
    const maul = (chunks) => {
      const fate = this.fates[this.count++ % this.fates.length];
      if (fate === 'late') setTimeout(receive, 5, chunks);
      else receive({ kept: chunks, lost: [], twice: [...chunks, ...chunks] }[fate]);
    };
    super.read(attempt, maul, signal);
  }
}

const streamBus = new LossyBus();
const stubs = stubTools({ work: {} });
const retry = { initialDelay: 0 };
const app = await fileApp({
  address,
  streamBus,
  models: { writer: { model: provider.model('writer'), price: PRICE } },
  tools: stubs.tools,
  agents: [
    agent('writer', {
      model: 'writer',
      tools: ['work'],
      retry,
      delegates: [{ name: 'sub', description: '', fn: 'writer' }],
    }),
  ],
});

test('every reader gets the recorded text and each event once, wherever it is cut off', async () => {
  const words = fc.array(fc.string({ unit: 'grapheme', minLength: 1, maxLength: 3 }), {
    minLength: 1,
    maxLength: 8,
  });
  const round = fc.record({
    failed: fc.array(words, { maxLength: 2 }),
    words,
    children: fc.constantFrom(0, 0, 0, 2),
  });
  const cases = fc.sample(
    fc.record({
      rounds: fc.array(round, { minLength: 2, maxLength: 5 }),
      cuts: fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 3 }),
    }),
    { seed: 11, numRuns: 8 },
  );
  const attempts = new Map();
  stubs.on('work');
  provider.script('writer', async ({ messages, step }, reply) => {
    const [index, child] = messages[0].content.split('/');
    const rounds = cases[index].rounds.slice(0, child ? 1 : undefined);
    const key = `${messages[0].content}@${step}`;
    const attempt = attempts.set(key, (attempts.get(key) ?? 0) + 1).get(key);
    const { failed, words: good, children } = rounds[step];
    for (const word of failed[attempt - 1] ?? good) await tick(reply.text(word));
    if (attempt <= failed.length) return reply.end();
    if (step < rounds.length - 1) {
      reply.call('work');
      for (let n = 0; n < children; n++) reply.call('sub', { message: `${index}/${step}.${n}` });
    }
    reply.finish();
  });

  await using other = await createClient({ address, streamBus });
  const checks = cases.map(async ({ cuts }, index) => {
    const { id } = await app.client().start('writer', { input: { message: `${index}` } });
    const seen = [];
    for (let visit = 0; seen.at(-1)?.type !== 'run-finish' || seen.at(-1).runId !== id; visit++) {
      let left = cuts[visit % cuts.length];
      const client = visit % 2 ? other : app.client();
      for await (const event of client.getHandle(id).stream({ after: seen.at(-1)?.cursor })) {
        seen.push(event);
        if (--left === 0) break;
      }
    }
    const answers = ofType(seen, 'step-finish').filter(({ kind }) => kind === 'model');
    expect(Object.fromEntries(textsByStep(seen))).toEqual(
      Object.fromEntries(answers.map(({ stepId, output }) => [stepId, output.text])),
    );
    expect(byRun(durable(seen))).toEqual(byRun(durable(await collect(other.getHandle(id).stream()))));
    return ofType(seen, 'step-reset').length;
  });
  expect(Math.max(...(await Promise.all(checks)))).toBeGreaterThan(2);
});

test(
  'any mix of cancels, denials, malformed calls and crashes leaves a valid transcript and an honest bill',
  { timeout: 180_000 },
  async () => {
    const call = fc.constantFrom(
      'fine',
      'throws',
      'denied',
      'approved',
      'malformed',
      'unknown',
      'sameId',
      'slow',
    );
    const round = fc.record({
      calls: fc.array(call, { minLength: 1, maxLength: 3 }),
      isCutOnce: fc.boolean(),
    });
    const cases = fc.sample(
      fc.record({
        rounds: fc.array(round, { minLength: 1, maxLength: 4 }),
        steer: fc.constantFrom('nothing', 'cancel', 'cancel', 'interrupt'),
        afterEvents: fc.integer({ min: 2, max: 14 }),
      }),
      { seed: 3, numRuns: 16 },
    );
    const cut = new Set();
    provider.script('main', ({ messages, step, last }, reply) => {
      if (last === 'again') return 'Still here';
      const { calls, isCutOnce } = cases[messages[0].content].rounds[step] ?? {};
      if (!calls) return 'done';
      reply.text('Working');
      const key = `${messages[0].content}@${step}`;
      if (isCutOnce && !cut.has(key)) return (cut.add(key), reply.cut());
      for (const kind of calls) {
        if (kind === 'malformed') reply.call('work', '{"a": ');
        else if (kind === 'unknown') reply.call('nope');
        else if (kind === 'sameId') reply.call('work', { kind }, 'same');
        else reply.call(kind === 'denied' || kind === 'approved' ? 'refund' : 'work', { kind });
      }
      reply.finish();
    });

    const remote = stubTools({ work: { heartbeatTimeout: '3s' }, once: {}, refund: { needsApproval: true } });
    let hasCrashed = false;
    const work = remote.on('work', ({ kind }) => {
      if (kind === 'throws') throw new Error('broke');
      return kind === 'slow' && !hasCrashed ? new Promise(() => {}) : kind;
    });
    const refunds = remote.on('refund');
    const settings = {
      address,
      taskQueue: uniqueId(),
      baseURL: provider.baseURL,
      workflowsPath: fixture('steering.ts'),
    };
    const spawn = () => spawnWorker(remote, { ...settings, models: { main: { price: PRICE }, relay: {} } });
    const worker = await spawn();
    await using client = await createClient({
      address,
      taskQueue: settings.taskQueue,
      logger: { warn() {} },
    });
    const ignoreEnded = (error) => expect(error.name).toMatch(/RunStatusError|ApprovalNotFoundError/);

    const checks = cases.map(async ({ steer, afterEvents }, index) => {
      const run = await client.start('talker', { input: { message: `${index}` } });
      const events = [];
      for await (const event of run.stream()) {
        if (events.push(event) === afterEvents && steer !== 'nothing') {
          await (steer === 'cancel' ? run.cancel() : run.interrupt().then(() => run.resume())).catch(
            ignoreEnded,
          );
        }
        if (event.type === 'approval-request') {
          await run[event.input.kind === 'denied' ? 'deny' : 'approve'](event.approvalId).catch(ignoreEnded);
        }
      }
      const outcome = await run.result().catch((error) => error);
      if (!(outcome instanceof RunCancelledError)) expect(outcome).toMatchObject({ reply: 'done' });

      const { costUsd, usage } = await run.getState();
      const steps = ofType(events, 'step-finish');
      expect(steps).toHaveLength(ofType(events, 'step-start').length);
      expect(steps.reduce((sum, step) => sum + (step.costUsd ?? 0), 0)).toBeCloseTo(costUsd, 12);
      expect(outcome.usage ?? usage).toEqual(usage);
      // The stand-in refuses a transcript that a provider would.
      const next = await client.start('talker', {
        input: { message: 'again', messages: await run.messages() },
      });
      expect((await next.result()).reply).toBe('Still here');
      return outcome instanceof RunCancelledError;
    });
    const all = Promise.all(checks);
    await Promise.race([
      all,
      expect.poll(() => work.filter(({ input }) => input.kind === 'slow').length).toBeGreaterThan(1),
    ]);
    await worker.kill();
    hasCrashed = true;
    await spawn();

    expect(new Set(await all)).toEqual(new Set([true, false]));
    expect(new Set(refunds.map(({ input }) => input.kind))).toEqual(new Set(['approved']));
  },
);
