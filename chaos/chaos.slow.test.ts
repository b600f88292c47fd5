import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { requireProgram } from '../packages/sdk/test/support/programs.js';
import { CHECKS } from './checks/index.js';
import { modelSteps, toolSteps } from './checks/steps.js';
import { PROVIDER_FAULTS, STRIKES, tasksOf } from './plan.js';
import { PLANTS } from './plants.js';

const SEED = 1;
const RUN_TIMEOUT_MS = 16 * 60_000;

const dir = mkdtempSync(join(tmpdir(), 'perdure-test-'));
const file = join(dir, 'evidence.json');
let child;
let running;
afterAll(async () => {
  if (child?.kill('SIGTERM')) await running;
  rmSync(dir, { recursive: true, force: true });
});

/** The one real run, which all the tests share. */
async function runShortForm() {
  const main = fileURLToPath(new URL('main.ts', import.meta.url));
  const args = ['--import', 'tsx', main, '--short', '--seed', String(SEED), '--evidence', file];
  child = spawn(process.execPath, args, { env: { ...process.env, TMPDIR: dir } });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const [code] = await once(child, 'close');
  return { code, output };
}

const readEvidence = () => JSON.parse(readFileSync(file, 'utf8'));

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

const answered = (evidence) => modelSteps(evidence).find(({ source }) => source);
const succeeded = (evidence, name) =>
  toolSteps(evidence).find(({ finish, source }) => source && finish.name === name);
const denied = (evidence) =>
  toolSteps(evidence).find(({ finish }) => finish.error?.name === 'ApprovalDeniedError');
const again = (exchange, changes) => ({ ...exchange, serial: 1e6, tookEffect: false, ...changes });
const journalOf = ({ mailboxes }) => mailboxes.find(({ replies }) => replies.length > 0);
const withResult = ({ requests }) =>
  requests.find(({ messages }) => messages.at(-1).role === 'tool').messages;
const swap = (items, index) => items.splice(index, 2, items[index + 1], items[index]);

/** For each check: a fault, what the check must say of it, and how it is written into true evidence. */
const FORGERIES = {
  'steps-once': [
    [
      'a recorded tool that runs again',
      /ran again/,
      (e) => e.executions.push(again(succeeded(e, 'write').source, { attempt: 99 })),
    ],
    [
      'a tool that runs after its failure was recorded',
      /ran again/,
      (e) => {
        const { finish, source } = succeeded(e, 'write');
        Object.assign(finish, { output: undefined, error: { name: 'RunCancelledError' } });
        Object.assign(source, { atMs: finish.timeMs + 60_000, worker: 0 });
      },
    ],
    [
      'a recorded answer that is asked for again',
      /ran again/,
      (e) => e.requests.push(again(answered(e).source, { attempt: 99 })),
    ],
    [
      'a late attempt of a worker that was never frozen',
      /ran again/,
      (e) =>
        e.executions.push(again(succeeded(e, 'write').source, { attempt: 0, worker: 0, atMs: Infinity })),
    ],
    [
      'a rerun with a new key',
      /several keys/,
      (e) => e.executions.push(again(succeeded(e, 'write').source, { attempt: 0, key: 'new' })),
    ],
    [
      'one key for two calls',
      /shares its key/,
      (e) => (succeeded(e, 'write').source.key = succeeded(e, 'lookup').source.key),
    ],
    [
      'a request of no step',
      /no finished step/,
      (e) => e.requests.push(again(e.requests[0], { stepId: 'other~1' })),
    ],
  ],
  'at-most-once': [
    ['a second run', /ran 2 times/, (e) => e.executions.push(again(succeeded(e, 'charge').source))],
    [
      'a success that was cut off',
      /not reported as unknown/,
      (e) => (succeeded(e, 'charge').source.isAnswered = false),
    ],
  ],
  approvals: [
    [
      'a denied call that runs',
      /without approval/,
      (e) => e.executions.push(again(e.executions[0], { subject: denied(e).call })),
    ],
    ['a call that runs early', /before its approval/, (e) => (succeeded(e, 'refund').source.atMs = 0)],
    [
      'an answer that is not followed',
      /did not follow/,
      (e) => (e.answers.find(({ call }) => call === succeeded(e, 'refund').call).stands = false),
    ],
  ],
  transcripts: [
    ['a call with no result', /no result for/, (e) => withResult(e).pop()],
    [
      'a result that was not recorded',
      /not the recorded one/,
      (e) => (withResult(e).at(-1).content = 'receipt 0'),
    ],
    [
      'the answer of a lost attempt',
      /never recorded/,
      (e) => (withResult(e).find(({ role }) => role === 'assistant').content = '#0'),
    ],
    ['a refusal', /refused/, (e) => e.refused.push([])],
  ],
  text: [
    [
      'viewers that ignore step-reset',
      /viewer shows/,
      (e) =>
        e.views.forEach((view) => (view.events = view.events.filter(({ type }) => type !== 'step-reset'))),
    ],
    ['a record that differs from what was sent', /never sent/, (e) => (answered(e).source.text += '!')],
  ],
  events: [
    ['an event that comes twice', /other events/, (e) => e.views[0].events.push(e.views[0].events[0])],
    ['an event that is lost', /other events/, (e) => e.views[0].events.pop()],
    ['events out of order', /other events/, (e) => swap(e.views[0].events, 0)],
    [
      'a run that is recorded as starting twice',
      /run-start, run-start/,
      (e) => Object.values(e.recorded)[0].unshift(Object.values(e.recorded)[0][0]),
    ],
  ],
  sockets: [
    [
      'a socket left open',
      /left #1 open/,
      (e) => e.outcomes.find(({ steeredAtMs }) => steeredAtMs).leftOpen.push(1),
    ],
  ],
  spend: [
    [
      'a token that is billed and not counted',
      /the provider has/,
      (e) =>
        modelSteps(e).find(({ source, finish }) => source && !finish.usage.estimatedCalls).source.billed
          .outputTokens++,
    ],
    [
      'a cut attempt that is not flagged',
      /the provider has/,
      (e) => {
        const { finish, source } = modelSteps(e).find(
          (step) => step.source && step.finish.usage.estimatedCalls,
        );
        Object.assign(finish.usage, source.billed, { estimatedCalls: 0 });
      },
    ],
    ['a wrong price', /costs/, (e) => (answered(e).finish.costUsd *= 2)],
    [
      'a run that counts its steps twice',
      /and its steps/,
      (e) => e.outcomes.forEach(({ state }) => (state.usage.inputTokens *= 2)),
    ],
  ],
  budgets: [
    [
      'a call past the budget',
      /budget spent/,
      (e) =>
        e.requests.push(
          again(e.requests[0], {
            subject: tasksOf(e.plan).find(({ budget }) => budget).script,
            round: 3,
            stepId: 'other~1',
          }),
        ),
    ],
  ],
  messages: [
    ['a message handled twice', /accepted/, (e) => journalOf(e).handled.push(journalOf(e).handled[0])],
    ['a message that is lost', /accepted/, (e) => journalOf(e).handled.pop()],
    ['messages out of order', /was sent/, (e) => swap(journalOf(e).senders[0], 0)],
    [
      'a repeat that gets a turn of its own',
      /several runs/,
      (e) => e.mailboxes[0].receipts.push({ ...e.mailboxes[0].receipts[0], runId: 'other' }),
    ],
    [
      'a signal that is taken twice',
      /taken 2 times/,
      (e) => e.recorded.w0g.push(e.recorded.w0g.find(({ kind, output }) => kind === 'signal' && output)),
    ],
    ['a stale reply', /got the reply/, (e) => journalOf(e).replies[0].handled.pop()],
    [
      'effects out of order',
      /the ledgers have/,
      (e) => (e.executions.find(({ subject }) => subject === journalOf(e).handled.at(-1)).serial = 0),
    ],
  ],
  outcomes: [
    [
      'a cancelled run that completes',
      /should be cancelled/,
      (e) => (e.outcomes.find(({ state }) => state.status === 'cancelled').state.status = 'completed'),
    ],
    ['a run that never ends', /no outcome/, (e) => e.outcomes.pop()],
    ['a wrong reply', /replied/, (e) => (e.outcomes.find(({ reply }) => reply).reply += '!')],
    ['a worker that dies by itself', /by itself/, (e) => e.surprises.push('A worker ended by itself')],
  ],
  replay: [
    ['a mismatch', /Nondeterminism/, (e) => (e.histories[0].error = 'Nondeterminism')],
    [
      'a history that was left out',
      /not replayed/,
      (e) => (e.histories = e.histories.filter(({ workflowId }) => workflowId !== 'w0r0')),
    ],
  ],
  faults: [
    ...STRIKES.map((name) => [
      `a ${name} that hits nothing`,
      RegExp(`No ${name} landed`),
      (e) => (e.blows.find(({ strike }) => strike === name).hit = []),
    ]),
    ...PROVIDER_FAULTS.map((name) => [
      `a provider with no ${name}`,
      RegExp(`No ${name} landed`),
      (e) => (e.requests = e.requests.filter(({ fault }) => fault !== name)),
    ]),
  ],
};

test('every check has a plant and a forgery', () => {
  expect(Object.values(PLANTS).map(({ check }) => check)).toEqual(Object.keys(CHECKS));
  expect(Object.keys(FORGERIES)).toEqual(Object.keys(CHECKS));
});

describe('the short form', () => {
  beforeEach(async (context) => {
    requireProgram('redis-server', context);
    await (running ??= runShortForm());
  }, RUN_TIMEOUT_MS);

  test('keeps every guarantee under every fault', async () => {
    const { code, output } = await running;
    expect(output).toContain('every check passed');
    expect(code).toBe(0);
  });

  test('leaves no process and no folder behind', () => {
    const { processIds } = readEvidence();
    expect(processIds.length).toBeGreaterThan(5);
    expect(processIds.filter(isRunning)).toEqual([]);
    expect(readdirSync(dir).filter((name) => name.startsWith('perdure-chaos'))).toEqual([]);
  });

  for (const [check, forgeries] of Object.entries(FORGERIES)) {
    for (const [fault, finding, forge] of forgeries) {
      test(`${check} finds ${fault}`, () => {
        const evidence = readEvidence();
        expect(CHECKS[check](evidence).violations).toEqual([]);
        forge(evidence);
        expect(CHECKS[check](evidence).violations).toContainEqual(expect.stringMatching(finding));
      });
    }
  }
});
