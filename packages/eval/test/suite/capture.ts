import { redactText } from '@perdure/eval';
import { startDevServer } from '@perdure/sdk/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, gate, rejection, temporal, untilStatus } from '../../../sdk/test/support/harness.js';
import { SERVER_CONFIG } from '../../../sdk/test/support/server-config.js';
import { ledger } from '../fixtures/workflows.js';
import { answering, unique } from '../support/world.js';

export function captureSuite(world) {
  /** Temporal's list lags by a moment. */
  async function untilListed(app, count) {
    await expect.poll(async () => (await collect(app.client().list())).length).toBe(count);
  }

  describe('capture', () => {
    test('stores a run and its child with their steps, spend and variant', async () => {
      world.reset();
      const { captured, variant } = world.capture();
      const app = await world.app();
      const run = await app.client().start('desk', { input: 'A-1 is broken', userId: 'ada' });
      await answering(run);

      const [child, root] = await captured();
      const { usage, costUsd } = await run.getState();
      expect(root).toMatchObject({
        id: run.id,
        definition: 'desk',
        kind: 'workflow',
        status: 'completed',
        variant,
        userId: 'ada',
        input: 'A-1 is broken',
        output: 'Heard: refunded',
        usage,
        costUsd,
      });
      expect(costUsd).toBeCloseTo(0.0006);
      expect(root.latencyMs).toBe(root.finishedAt - root.startedAt);
      expect(root.steps.map(({ definition, kind, name }) => `${definition} ${kind} ${name}`)).toEqual([
        'desk run support',
        'support model main',
        'support tool lookup',
        'support model main',
        'support tool refund',
        'support model main',
      ]);
      expect(root.steps[2]).toMatchObject({ input: { order: 'A-1' }, output: { status: 'delivered' } });
      expect(child).toMatchObject({
        definition: 'support',
        kind: 'agent',
        parentRunId: run.id,
        userId: 'ada',
        steps: root.steps.slice(1),
      });
    });

    test('stores bytes, dates, U+0000 and half a surrogate pair as they were', async () => {
      const odd = {
        text: "\0 \ud83d '); drop table runs; --",
        bytes: new Uint8Array([0, 255]),
        at: new Date(5),
      };
      world.stubs.on('lookup');
      const { captured } = world.capture();
      await (await world.app()).run('flaky', odd);
      expect(await captured()).toMatchObject([{ input: odd, output: odd }]);
    });

    test('stores failed and cancelled runs, and a retried one once, as it ended', async () => {
      const { captured } = world.capture();
      const client = (await world.app()).client();
      const cancelled = await client.start('waiting');
      await untilStatus(cancelled, 'waiting');
      await cancelled.cancel();
      await rejection(cancelled.result());
      world.stubs.on('lookup', () => Promise.reject(new Error('Down.')));
      const failed = await client.start('flaky', { input: {} });
      await rejection(failed.result());
      expect(await captured()).toMatchObject([
        { status: 'cancelled' },
        { status: 'failed', error: { message: 'Down.' } },
      ]);

      world.stubs.on('lookup', () => 'up');
      await (await failed.retry()).result();
      expect(await captured({ definition: 'flaky' })).toMatchObject([
        { id: failed.id, status: 'completed', output: 'up' },
      ]);
    });

    test('gives each turn the conversation and the state that it went on from, across continue-as-new', async () => {
      const server = await startDevServer({
        dynamicConfig: { ...SERVER_CONFIG, 'limit.historyCount.suggestContinueAsNew': 30 },
      });
      onTestFinished(() => server.close());
      world.reset();
      world.stubs.on('lookup', ({ order }, call) => call.setState({ order }));
      const live = world.capture();
      const app = await world.app({ address: server.address });
      const session = app.client().session('support', unique('chat'));
      const before = [];
      for (const number of [1, 2, 3, 4]) {
        before.push(await session.messages());
        await (await session.send(`About A-${number}`)).result();
      }

      const turns = await live.captured();
      expect(turns.map(({ input }) => input.messages ?? [])).toEqual(before);
      expect(turns.map(({ input }) => input.state?.order)).toEqual([undefined, 'A-1', 'A-2', 'A-3']);
      expect(turns.map(({ costUsd }) => +costUsd.toFixed(6))).toEqual([0.0004, 0.0004, 0.0004, 0.0004]);

      await live.prune({ variant: live.variant, until: new Date(Date.now() + 1_000) });
      await expect.poll(async () => (await live.backfill(app.client()), live.captured())).toEqual(turns);
    });

    test("stores a service's messages, and builds no dataset of them", async () => {
      const { captured, datasets, variant } = world.capture();
      const app = await world.app();
      const account = await app.client().connect(ledger, unique('account'));
      // Each begins and ends in one workflow task, so the worker hears of its end before history has its start.
      for (let count = 0; count < 20; count++) await account.ask.total();
      const runs = await captured();
      expect(app.warnings).toEqual([]);
      expect(runs).toMatchObject(Array(20).fill({ definition: 'ledger.total', kind: 'service', output: 0 }));
      await expect(datasets.build(unique('none'), { variant })).rejects.toThrow('no captured run matches');
    });

    test('lets a run finish while its capture hangs, and writes nothing to history', async () => {
      world.reset();
      const app = await world.app();
      const eventsOf = async () => {
        const run = await app.client().start('support', { input: { message: 'Hi' } });
        await run.result();
        const { events } = await temporal.workflow.getHandle(run.id).fetchHistory();
        // A workflow task that is picked up late is scheduled once more.
        return events
          .filter(
            (event) =>
              !event.workflowTaskScheduledEventAttributes && !event.workflowTaskTimedOutEventAttributes,
          )
          .map(({ eventType }) => eventType);
      };
      const plain = await eventsOf();
      const { open, opened } = gate();
      const { captured } = world.capture({ redact: (run) => opened.then(() => run) });
      for (let count = 0; count < 4; count++) expect(await eventsOf()).toEqual(plain);
      open();
      expect(await captured()).toHaveLength(4);
    });

    test('stores the last runs of a worker that shuts down', async () => {
      world.reset();
      const { variant } = world.capture();
      const app = await world.app();
      await app.run('support', { message: 'Hi' });
      await app.close();
      expect(await collect(world.reader.runs({ variant }))).toHaveLength(1);
    });

    test('refuses a second hook for one database, and erases the runs of one user', async () => {
      world.reset();
      const { captured, prune } = world.capture({ redact: (run) => run });
      expect(() => world.capture()).toThrow('with another redact hook');
      const app = await world.app();
      for (const userId of ['ada\0', 'ben']) await app.run('support', { message: 'Hi', userId });
      expect(await captured({ taskQueue: app.taskQueue })).toHaveLength(2);
      await prune({ userId: 'ada\0', until: '0s' });
      expect(await captured()).toMatchObject([{ userId: 'ben' }]);
    });

    test('stores nothing of a redacted task queue for a worker that lacks the hook, unless it means to', async () => {
      world.reset();
      const app = await world.app();
      async function storedWith(options) {
        const { variant, close } = world.capture(options);
        await app.run('support', { message: 'A secret' });
        await close();
        return (await collect(world.reader.runs({ variant }))).map(({ input }) => input.message);
      }
      const redact = redactText((text) => text.replace('secret', '…'));
      expect(await storedWith({ redact })).toEqual(['A …']);
      expect(await storedWith()).toEqual([]);
      expect(app.warnings).toEqual([expect.stringContaining('would store them whole')]);
      expect(await storedWith({ redact: false })).toEqual(['A secret']);
    });

    test('stores only what redact returns, and nothing where it fails', async () => {
      world.reset();
      const hide = redactText((text) => text.replaceAll('A-7', 'A-0'));
      const hooks = { skip: () => null, forget: () => {}, throw: () => Promise.reject(new Error('No.')) };
      const { captured } = world.capture({ redact: (run) => (hooks[run.input.message] ?? hide)(run) });
      const app = await world.app();
      const run = await app
        .client()
        .start('support', { id: unique('A-7'), input: { message: 'About A-7', userId: 'A-7' } });
      const { reply } = await run.result();
      for (const message of Object.keys(hooks)) await app.run('support', { message });

      const runs = await captured();
      expect(runs).toMatchObject([{ input: { message: 'About A-0' }, userId: 'A-0' }]);
      expect(JSON.stringify(runs)).not.toContain('A-7');
      expect(app.warnings).toEqual([expect.stringContaining('must be the run, or null')]);
      expect((await collect(run.stream())).at(-1).output.reply).toBe(reply);
    });
  });

  describe('backfill', () => {
    test('captures what was missed, once, and leaves what is stored', async () => {
      world.reset();
      const app = await world.app();
      const client = app.client();
      await app.run('desk', 'Hi');
      await (await client.session('support', unique('chat')).send('Hi')).result();
      const terminated = await client.start('waiting');
      await untilStatus(terminated, 'waiting');
      await temporal.workflow.getHandle(terminated.id).terminate();
      await client.start('waiting');
      const live = world.capture();
      await app.run('support', { message: 'Live' });
      await live.flush();
      await untilListed(app, 5);

      const variant = unique('late');
      const late = async () =>
        (await collect(world.reader.runs({ variant })))
          .map((run) => `${run.definition} ${run.status}`)
          .sort();
      expect(await live.backfill(client, { variant, since: new Date(Date.now() + 60_000) })).toMatchObject({
        captured: 0,
      });
      await expect
        .poll(
          async () => (
            await Promise.all([1, 2].map(() => live.backfill(client, { variant, since: '1h' }))),
            late()
          ),
        )
        .toEqual(['desk completed', 'support completed', 'support completed', 'waiting cancelled']);
      expect(await live.backfill(client, { variant })).toEqual({ captured: 0, skipped: 5, failed: 0 });
      expect(await live.captured()).toHaveLength(1);
    });

    test('refuses to store whole what the workers redact', async () => {
      world.reset();
      const { flush } = world.capture({ redact: () => null });
      const app = await world.app();
      await app.run('support', { message: 'A secret' });
      await flush();
      await expect(world.reader.backfill(app.client())).rejects.toThrow('would store them whole');
      await expect
        .poll(() => world.reader.backfill(app.client(), { redact: false }))
        .toMatchObject({ captured: 1 });
    });
  });
}
