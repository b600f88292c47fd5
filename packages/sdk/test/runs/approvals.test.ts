import { ApprovalDeniedError, ApprovalNotFoundError, RunCancelledError } from '@perdure/sdk';
import { describe, expect, test } from 'vitest';
import * as steering from '../fixtures/steering.js';
import {
  collect,
  fileApp,
  fileProvider,
  historyOf,
  ofType,
  rejection,
  testApp,
  uniqueId,
  untilStatus,
} from '../support/harness.js';
import { steeringOptions } from '../support/steering-app.js';

const provider = await fileProvider();
const { stubs, options } = steeringOptions(provider);
const app = await fileApp(options);
const client = app.client();
const go = { input: { message: 'go' } };
const refund = (cents) => client.start(steering.callsTool, { input: { name: 'refund', input: { cents } } });

describe('an approval', () => {
  test('parks ctx.tool only when the tool asks for it, and then runs the stored input', async () => {
    const calls = stubs.on('refund');
    expect(await (await refund(5)).result()).toEqual({ cents: 5 });
    const run = await refund(500);
    const { pendingApprovals, currentStep } = await untilStatus(run, 'waiting');
    expect(pendingApprovals).toEqual([
      { approvalId: currentStep.stepId, runId: run.id, toolName: 'refund', input: { cents: 500 } },
    ]);
    expect(calls).toHaveLength(1);

    await run.approve(pendingApprovals[0].approvalId);
    expect((await run.getState()).pendingApprovals).toEqual([]);
    expect(await run.result()).toEqual({ cents: 500 });
    expect((await collect(run.stream())).map(({ type }) => type)).toEqual([
      'run-start',
      'step-start',
      'approval-request',
      'approval-response',
      'step-finish',
      'run-finish',
    ]);
  });

  test('keeps its first answer, also when answers race', async () => {
    const calls = stubs.on('refund');
    const run = await refund(500);
    const [{ approvalId }] = (await untilStatus(run, 'waiting')).pendingApprovals;
    const answers = await Promise.all([run.deny(approvalId, { reason: 'No' }), run.approve(approvalId)]);
    const outcome = await run.result().catch((error) => error);
    const approved = !(outcome instanceof ApprovalDeniedError);
    expect([...answers, await run.approve(approvalId), await run.deny(approvalId)]).toEqual(
      Array(4).fill({ approved }),
    );
    expect(calls).toHaveLength(approved ? 1 : 0);
    expect(ofType(await collect(run.stream()), 'approval-response')).toMatchObject([{ approved }]);
  });

  test("that was never asked for, or is another run's, is refused", async () => {
    const calls = stubs.on('refund');
    const [run, other] = await Promise.all([refund(500), refund(600)]);
    const [mine, theirs] = await Promise.all(
      [run, other].map(async (each) => (await untilStatus(each, 'waiting')).pendingApprovals[0]),
    );
    for (const id of ['nonsense', `${run.id}~2`, `${run.id}~1~1`, theirs.approvalId, undefined]) {
      const error = await rejection(run.approve(id));
      expect(error).toBeInstanceOf(ApprovalNotFoundError);
      expect(error.pendingIds).toEqual([mine.approvalId]);
    }
    await expect(run.signal('perdure.approval', { number: 1, approved: true })).rejects.toThrow(
      /signal name/,
    );
    await Promise.all([run.cancel(), other.cancel()]);
    await rejection(run.result());
    await expect(run.approve(mine.approvalId)).rejects.toThrow(ApprovalNotFoundError);
    expect(calls).toEqual([]);
  });

  test('counts as denied when its time is up', async () => {
    const error = await rejection(app.run(steering.callsTool, { name: 'urgent' }));
    expect(error).toMatchObject({ name: 'ApprovalDeniedError', reason: 'Nobody answered in time.' });
  });

  test('three levels down shows at the root with its siblings, and the model learns of a denial', async () => {
    const requests = provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call('refund', { cents: 200 }).call('refund', { cents: 300 }).finish() : 'done',
    );
    const calls = stubs.on('refund', () => 'refunded');
    const run = await client.start(steering.top, go);
    await expect.poll(async () => (await run.getState()).pendingApprovals).toHaveLength(2);
    const {
      status,
      pendingApprovals: [first, second],
      usage,
    } = await run.getState();
    expect([status, usage.inputTokens]).toEqual(['waiting', 300]);
    await run.deny(first.approvalId, { reason: 'Too much' });
    await run.approve(second.approvalId);

    expect((await run.result()).reply).toBe('<<done>>');
    expect(calls.map(({ input }) => input)).toEqual([{ cents: 300 }]);
    expect(
      requests()[1]
        .messages.slice(-2)
        .map(({ content }) => content),
    ).toEqual([expect.stringContaining('Too much'), 'refunded']);
  });

  /** A run that waits for an approval, on a task queue whose worker has gone. */
  async function orphan(
    definition = steering.callsTool,
    input = { name: 'refund', input: { cents: 500 } },
    more,
  ) {
    const before = await testApp(options);
    const { taskQueue } = before;
    const run = await client.start(definition, { taskQueue, input, ...more });
    const [{ approvalId }] = (await untilStatus(run, 'waiting')).pendingApprovals;
    await before.close();
    return { run, approvalId, taskQueue };
  }

  test('can be answered, and the run interrupted, while no worker is alive', async () => {
    stubs.on('refund');
    const { run, approvalId, taskQueue } = await orphan();
    await run.approve(approvalId);
    await run.interrupt();
    expect(await run.getState()).toMatchObject({ status: 'interrupted', pendingApprovals: [] });
    await run.resume();
    await testApp({ ...options, taskQueue });
    expect(await run.result()).toEqual({ cents: 500 });
  });

  describe('three levels down does not overtake', () => {
    function asksBelow(more) {
      provider.script('main', ({ step }, reply) =>
        step === 0 ? reply.call('refund', { cents: 500 }).finish() : 'done',
      );
      return orphan(steering.top, go.input, more);
    }

    test('a cancel', async () => {
      const calls = stubs.on('refund');
      const { run, approvalId, taskQueue } = await asksBelow();
      await run.cancel();
      expect((await run.getState()).pendingApprovals).toEqual([]);
      await expect(run.approve(approvalId)).rejects.toThrow(ApprovalNotFoundError);
      await testApp({ ...options, taskQueue });
      await expect(run.result()).rejects.toThrow(RunCancelledError);
      expect(calls).toEqual([]);
    });

    test('a timeout', async () => {
      const { run, approvalId } = await asksBelow({ timeout: '20s' });
      const hasFired = async () => (await historyOf(run.id)).some((event) => event.timerFiredEventAttributes);
      await expect.poll(hasFired, { interval: 500 }).toBe(true);
      await expect(run.approve(approvalId)).rejects.toThrow(ApprovalNotFoundError);
    });

    test('an interrupt that follows a resume which no worker saw', async () => {
      const { run, taskQueue } = await asksBelow();
      await run.interrupt();
      const second = await testApp({ ...options, taskQueue });
      const [{ approvalId, runId }] = (await run.getState()).pendingApprovals;
      await untilStatus(client.getHandle(runId), 'interrupted');
      await second.close();
      await run.resume();
      await run.interrupt();
      await run.approve(approvalId);
      await testApp({ ...options, taskQueue });
      const toldToChild = async () =>
        (await historyOf(`${run.id}~2`)).flatMap(
          (event) => event.workflowExecutionSignaledEventAttributes?.signalName ?? [],
        );
      await expect.poll(toldToChild).toEqual(Array(3).fill('perdure.interrupt'));
    });

    test('an interrupt', async () => {
      const calls = stubs.on('refund');
      const { run, approvalId, taskQueue } = await asksBelow();
      await run.interrupt();
      await expect(run.approve(approvalId)).rejects.toThrow('passed the interrupt on');
      await testApp({ ...options, taskQueue });
      await expect.poll(() => run.approve(approvalId), { timeout: 60_000 }).toEqual({ approved: true });
      await run.resume();
      expect((await run.result()).reply).toBe('<<done>>');
      const events = await collect(run.stream());
      const { runId } = ofType(events, 'approval-request')[0];
      const own = events.filter(
        (event) => event.runId === runId && /interrupt|resume|response/.test(event.type),
      );
      expect(own.map(({ type }) => type)).toEqual(['run-interrupt', 'approval-response', 'run-resume']);
      expect(calls).toHaveLength(1);
    });
  });

  test('is closed by a cancel, also before a worker has seen that', async () => {
    const { run, approvalId } = await orphan();
    await run.cancel();
    expect(await rejection(run.approve(approvalId))).toBeInstanceOf(ApprovalNotFoundError);
    expect((await run.getState()).pendingApprovals).toEqual([]);
  });
});

describe("a session's new message", () => {
  test('denies nothing of a child that outlives the turn', async () => {
    stubs.on('refund', () => 'refunded');
    const turn = await client.session(steering.front, uniqueId()).send('spawn');
    await expect.poll(async () => (await turn.getState()).pendingApprovals).toHaveLength(1);
    await (await turn.send('next')).result();
    const child = client.getHandle(`${turn.workflowId}~2~1`);
    await child.signal('go');
    await expect.poll(async () => (await child.getState()).pendingApprovals).toHaveLength(1);
    await child.approve((await child.getState()).pendingApprovals[0].approvalId);
    expect(await child.result()).toBe('refunded');
  });

  test("that interrupts denies the approval of a cancelled turn's clean-up", async () => {
    const calls = stubs.on('refund');
    const turn = await client.session(steering.front, uniqueId()).send('wait');
    await untilStatus(turn, 'waiting');
    await turn.cancel();
    await expect.poll(async () => (await turn.getState()).pendingApprovals).toHaveLength(1);
    expect((await (await turn.send('next', { whenBusy: 'interrupt' })).result()).reply).toBe('<next>');
    expect(calls).toEqual([]);
  });
});
