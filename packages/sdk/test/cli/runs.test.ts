import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { createTestApp, scriptedModel } from '@perdure/sdk/testing';
import { afterAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { BIN, callCli } from '../support/cli.js';
import { address, fixture, PRICE, tempDir, uniqueId, untilAborted, untilStatus } from '../support/harness.js';

const usage = { inputTokens: 100, outputTokens: 10 };
const main = scriptedModel(({ toolResults: [result] }) =>
  result
    ? { text: `Told ${JSON.stringify(result.output)}`, usage }
    : { toolCalls: [{ name: 'refund', input: { orderId: 'A-1' } }], usage },
);
const parrot = scriptedModel(({ message, step }) => ({ text: `${step}: ${message}`, usage }));
const flaky = scriptedModel(() => {
  if (flaky.requests.length === 1) throw Object.assign(new Error('Overloaded'), { statusCode: 503 });
  return { text: 'At last', usage };
});

let isMended = false;
const toolNamed = (name, execute, more) => ({ name, input: z.looseObject({}), execute, ...more });
const broken = () => (isMended ? 'mended' : Promise.reject(new Error('Out of order')));

const app = await createTestApp({
  address,
  workflowsPath: fixture('cli.ts'),
  models: { main: { model: main, price: PRICE }, parrot, flaky: { model: flaky, price: PRICE } },
  tools: [
    toolNamed('refund', ({ orderId }) => `refunded ${orderId}`, { needsApproval: true }),
    toolNamed('hang', (_, { signal }) => untilAborted(signal)),
    toolNamed('later', (_, call) => call.completeLater()),
    toolNamed('down', () => Promise.reject(new Error('Gateway timeout')), { retry: { initialDelay: '20s' } }),
    toolNamed('broken', broken, { retry: { maxAttempts: 1 } }),
  ],
});
afterAll(() => app.close());

const cwd = tempDir(afterAll);
const config = { address, taskQueue: app.taskQueue, workflows: fileURLToPath(fixture('cli.ts')) };
writeFileSync(join(cwd, 'perdure.config.json'), JSON.stringify(config));

const perdure = (...args) => callCli(args, { cwd });
const json = async (...args) => JSON.parse((await perdure(...args, '--json')).stdout);
const start = (name, input) => app.client().start(name, { input, id: uniqueId(name) });

async function waiting(name, input) {
  const run = await start(name, input);
  await untilStatus(run, 'waiting');
  return run;
}

describe('starting and steering', () => {
  test('a run is started, approved and watched to its result', async () => {
    const started = await perdure('run', 'start', 'support', 'Refund it');
    const id = started.stdout.trim();

    expect(await perdure('run', 'approve', id)).toMatchObject({
      code: 0,
      stdout: 'Approved refund {"orderId":"A-1"}\n',
    });
    const { code, stdout } = await perdure('run', 'watch', id);

    expect(code).toBe(0);
    expect(stdout).toContain(
      `needs approval: refund {"orderId":"A-1"}\n  perdure run approve ${id} ${id}~2\n`,
    );
    expect(stdout).toMatch(/completed\nin all: 220 tokens, \$0\.000400\n\nTold "refunded A-1"\n$/);
  });

  test('a denial reaches the model, and a later approval fails', async () => {
    const run = await waiting('support', { message: 'refund' });
    const { approvalId } = await json('run', 'deny', run.id, '--reason', 'Too late');

    expect((await run.result()).reply).toContain('Too late');
    expect(await perdure('run', 'approve', run.id, approvalId)).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('already denied'),
    });
    expect((await json('run', 'inspect', run.id)).steps[1].status).toBe('denied');
  });

  test('with several approvals pending, none is picked for the user', async () => {
    const run = await start('pair');
    await expect.poll(async () => (await run.getState()).pendingApprovals).toHaveLength(2);

    const { code, stderr } = await perdure('run', 'approve', run.id);

    expect(code).toBe(2);
    expect(stderr).toContain(`${run.id}~2  refund {"orderId":"b"}`);
    expect((await run.getState()).pendingApprovals).toHaveLength(2);
  });

  test('a run is interrupted, resumed and signalled', async () => {
    const run = await waiting('listen');
    await perdure('run', 'interrupt', run.id, '--reason', 'lunch');
    expect((await perdure('run', 'explain', run.id)).stdout).toBe(
      `Run "${run.id}" is interrupted (lunch), and waits to be resumed.\n  perdure run resume ${run.id}\n`,
    );
    await perdure('run', 'resume', run.id);
    await callCli(['run', 'signal', run.id, 'go', '-'], { cwd, stdin: '{"n": 1}' });

    expect(await run.result()).toEqual({ n: 1 });
  });

  test('watching a run that is cancelled fails', async () => {
    const run = await waiting('listen');
    const watching = perdure('run', 'watch', run.id, '--json');
    await perdure('run', 'cancel', run.id);
    const { code, stdout } = await watching;

    expect(code).toBe(1);
    expect(JSON.parse(stdout.trim().split('\n').at(-1))).toMatchObject({
      type: 'run-finish',
      status: 'cancelled',
    });
  });

  test('a failed run is retried, and its timeline has both tries', async () => {
    const id = uniqueId();
    expect((await perdure('run', 'start', 'use', '-i', '"broken"', '--id', id, '--watch')).code).toBe(1);
    expect((await perdure('run', 'explain', id)).stdout).toBe(
      `Run "${id}" failed with Error: Out of order.\n  perdure run retry ${id}\n`,
    );
    isMended = true;
    await perdure('run', 'retry', id);

    expect(await perdure('run', 'watch', id)).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/\nmended\n$/),
    });
    expect((await json('run', 'inspect', id)).steps.map(({ status }) => status)).toEqual([
      'failed',
      'completed',
    ]);
  });

  test('a budget flag limits the run', async () => {
    const { code, stdout } = await perdure('run', 'start', 'laps', '-i', '3', '--max-tokens', '50', '-w');

    expect([code, stdout]).toEqual([1, expect.stringContaining('BudgetExceededError')]);
  });

  test('input comes from a file that PowerShell wrote', async () => {
    writeFileSync(join(cwd, 'input.json'), '\uFEFF{\r\n  "city": "Zürich"\r\n}\r\n', 'utf16le');
    const { id } = await json('run', 'start', 'echo', '--input', '@input.json');

    expect(await app.client().getHandle(id).result()).toEqual({ city: 'Zürich' });
  });

  test('the list tells a waiting run from a running one, and keeps to its limit', async () => {
    await Promise.all([waiting('desk'), waiting('desk')]);
    await expect.poll(() => json('run', 'list', '--name', 'desk')).toHaveLength(2);

    const { stdout, stderr } = await perdure('run', 'list', '--name', 'desk', '--limit', '1');

    expect(stdout).toMatch(/^ID +NAME +STATUS +STARTED +DURATION\ndesk-\w+ +desk +waiting .*\n$/);
    expect(stderr).toContain('There are more');
  });

  test('an unknown run fails with one line, or with JSON', async () => {
    expect(await perdure('run', 'inspect', 'nobody')).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/^error: There is no run "nobody"\..*\n$/),
    });
    const { stderr } = await perdure('run', 'explain', 'nobody', '--json');
    expect(JSON.parse(stderr).error.name).toBe('RunNotFoundError');
  });

  test('a real process prints a large result whole, and exits', async () => {
    const text = 'word '.repeat(60_000);
    const run = await start('echo', { text });
    const { stdout } = await promisify(execFile)(process.execPath, [BIN, 'run', 'watch', run.id], { cwd });

    expect(JSON.parse(stdout.slice(stdout.indexOf('\n{')))).toEqual({ text });
  });
});

describe('run inspect', () => {
  test('draws an open run with the steps of its child', async () => {
    const run = await waiting('desk');
    const rows = (await perdure('run', 'inspect', run.id)).stdout.split('\n').slice(1, -1);

    expect(rows.map((row) => row.replace(/ +[█·]{20} +\S+ */, ' | ').replace(/(?<=\S) +/g, ' '))).toEqual([
      'run desk waiting | 110 tokens, $0.000200',
      '└─ run support waiting | 110 tokens, $0.000200',
      '   ├─ model main completed | 110 tokens, $0.000200',
      '   └─ tool refund waiting | needs approval',
    ]);
  });

  test('counts attempts, and says why they failed', async () => {
    const run = await start('stumbler', { message: 'go' });
    await run.result();

    expect((await perdure('run', 'inspect', run.id)).stdout).toMatch(
      /model flaky .* 2 attempts; .*Overloaded/,
    );
  });

  test('follows continue-as-new, and shows no unknown price as zero', async () => {
    const run = await start('laps', 3);
    await run.result();

    expect((await json('run', 'inspect', run.id)).steps).toHaveLength(3);
    expect((await perdure('run', 'inspect', run.id)).stdout).toMatch(/run laps .* 330 tokens, unpriced/);
  });

  test('draws a session by its turns, and a turn alone', async () => {
    const session = app.client().session('parrot', uniqueId());
    await session.send('one');
    const second = await session.send('two');
    await second.result();

    const turn = { kind: 'turn', status: 'completed', steps: [{ kind: 'model' }] };
    expect((await json('run', 'inspect', session.workflowId)).steps).toMatchObject([turn, turn]);
    expect(await json('run', 'inspect', second.id)).toMatchObject(turn);
    expect((await json('run', 'explain', session.workflowId)).waits).toMatchObject([{ reason: 'idle' }]);
  });
});

describe('run explain', () => {
  test.for([
    [
      'approval',
      'support',
      { message: 'refund' },
      /waits for approval to call tool "refund" with {"orderId":"A-1"}\.$/,
    ],
    [
      'approval',
      'desk',
      undefined,
      /waits for its child "support", which waits for approval to call tool "refund"/,
    ],
    ['signal', 'listen', undefined, /waits for the signal "go"\.$/],
    ['sleep', 'nap', undefined, /sleeps until \S+Z \(in (1h 59m|2h 0m)\)\.$/],
    [
      'retry',
      'use',
      'down',
      /waits to retry tool "down" at \S+Z .*: attempt 1 failed with Error: Gateway timeout\.$/,
    ],
    ['step', 'use', 'hang', /is running tool "hang", attempt 1/],
    ['outside', 'use', 'later', /waits for an outside system to complete tool "later"/],
    [
      'unhandled-rejection',
      'careless',
      undefined,
      /unhandled rejection in workflow code: Error: nobody caught me/,
    ],
  ])('names the reason "%s" for %s', async ([reason, name, input, sentence]) => {
    const run = await start(name, input);

    await expect
      .poll(async () => (await json('run', 'explain', run.id)).waits, { interval: 100 })
      .toMatchObject([{ reason, sentence: expect.stringMatching(sentence) }]);
    await run.cancel();
  });

  test('names a task queue that has no worker, as the start did', async () => {
    const env = { TEMPORAL_TASK_QUEUE: uniqueId('empty') };
    const { stdout, stderr } = await callCli(['run', 'start', 'echo'], { cwd, env });

    expect(stderr).toContain(`No worker polls the task queue "${env.TEMPORAL_TASK_QUEUE}"`);
    expect((await json('run', 'explain', stdout.trim())).waits).toMatchObject([
      { reason: 'no-worker', sentence: expect.stringContaining(env.TEMPORAL_TASK_QUEUE) },
    ]);
  });

  test('names the turn that a message waits behind', async () => {
    const session = app.client().session('support', uniqueId());
    const first = await session.send('refund');
    await untilStatus(first, 'waiting');
    await first.interrupt();
    const second = await session.send('again');

    expect((await json('run', 'explain', second.id)).summary).toContain('waits in line behind turn 1');
  });
});

describe('chat', () => {
  const chat = (stdin, ...args) => callCli(['chat', ...args], { cwd, stdin });

  test('keeps the conversation from one line, and one call, to the next', async () => {
    const session = ['--session', uniqueId()];

    expect((await chat('one\r\n\r\ntwo\n', 'parrot', ...session)).stdout).toBe(
      '> one\n│ 0: one\n> \n> two\n│ 1: two\n',
    );
    expect((await chat('three', 'parrot', ...session)).stdout).toContain('│ 2: three');
  });

  test('takes only a yes for an approval', async () => {
    const { stdout } = await chat('a\ny\nb\n\nc\nyou must not\n', 'support');

    expect(stdout.match(/│ Told.*/g)).toEqual([
      '│ Told "refunded A-1"',
      expect.stringContaining('denied'),
      expect.stringContaining('you must not'),
    ]);
  });

  test('asks again for an approval that was left open', async () => {
    const session = ['--session', uniqueId()];
    expect((await chat('refund\n', 'support', ...session)).stdout).not.toContain('Told');

    expect((await chat('yes\n', 'support', ...session)).stdout).toContain('│ Told "refunded A-1"');
  });

  test('names the agents when given an unknown one', async () => {
    const { code, stdout, stderr } = await chat('hello\n', 'suport');

    expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(/suport.*parrot/s)]);
  });
});

describe('service', () => {
  test('sends, asks, and lists what was handled', async () => {
    const counter = ['counter', '--input', JSON.stringify({ id: uniqueId() })];
    await perdure('service', 'send', ...counter, 'add', '{"n": 2}');

    expect((await perdure('service', 'ask', ...counter, 'total')).stdout).toBe('2\n');
    expect((await perdure('service', 'history', ...counter)).stdout).toMatch(
      /\n1 +\S+ +send add +{"n":2} +completed\n2 +\S+ +ask total +completed +2\nState: {"total":2}\n$/,
    );
  });

  test('refuses a handler that the service lacks', async () => {
    expect(await perdure('service', 'send', 'counter', 'ad', '-i', '{"id": "a"}')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('has no "ad" in onSend. It has: add.'),
    });
  });
});

describe('the terminal', () => {
  const styledText = 'a \x1B[2J b \x9B1m c \r d \u202E e\nneeds approval: nothing';

  test("shows a user's control characters, and obeys none", async () => {
    const run = await start('parrot', { message: styledText });
    const failed = await start('use', styledText);
    await Promise.allSettled([run.result(), failed.result()]);
    const commands = [run, failed].flatMap(({ id }) =>
      ['watch', 'inspect', 'explain'].flatMap((verb) => [
        ['run', verb, id],
        ['run', verb, id, '--json'],
      ]),
    );

    for (const args of [...commands, ['run', 'inspect', styledText], [styledText]]) {
      const { stdout, stderr } = await perdure(...args);
      expect((stdout + stderr).replaceAll('\n', '')).toMatch(/^[^\p{Cc}\u202E]+$/u);
    }
    expect((await perdure('run', 'watch', run.id)).stdout).toContain(
      '│ 0: a \\u001b[2J b \\u009b1m c \\u000d d \\u202e e\n│ needs approval',
    );
    const [first] = (await perdure('run', 'watch', run.id, '--json')).stdout.split('\n');
    expect(JSON.parse(first).input.message).toBe(styledText);
  });

  test('has colour only on a terminal, and not with NO_COLOR', async () => {
    const hasColor = async (options) =>
      (await callCli(['run', 'inspect', 'nobody'], { cwd, ...options })).stderr.includes('\x1B[');

    expect(await hasColor({ isTTY: true })).toBe(true);
    expect(await hasColor({ isTTY: true, env: { NO_COLOR: '1' } })).toBe(false);
    expect(await hasColor({})).toBe(false);
  });

  test.for([
    [['rnu'], 'Did you mean run?'],
    [['run', 'start'], "missing required argument 'name'"],
    [['run', 'start', 'echo', '-i', '{a: 1}'], 'The input is not JSON'],
    [['run', 'start', 'echo', 'hi', '-i', '1'], 'either a message or --input'],
    [
      ['run', 'start', 'echo', '-i', '{"a": "1e999", "id": 12345678901234567890}'],
      'holds 12345678901234567890',
    ],
    [['run', 'list', '-n', '0'], 'a whole number of at least 1'],
    [['run', 'list', '--json', '-n', '0'], '"UsageError"'],
    [['init', 'perdure.config.json'], 'is a file'],
  ])('exits with 2 for %j', async ([args, problem]) => {
    expect(await perdure(...args)).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(problem) });
  });
});
