import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { openai } from '@ai-sdk/openai';
import { contains, cost, exact, judge, trajectory } from '@perdure/eval';
import { createRuntime } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { Levenshtein } from 'autoevals';
import { describe, expect, test } from 'vitest';
import { collect, gate, tempDir, untilStatus } from '../../../sdk/test/support/harness.js';
import { ledger } from '../fixtures/workflows.js';
import { answering, helps, unique } from '../support/world.js';

export function experimentSuite(world) {
  const { datasets, experiments } = world.reader;

  async function datasetOf(cases) {
    const { name } = await datasets.create(
      unique('cases'),
      cases.map((each) => ({ definition: 'support', ...each })),
    );
    return name;
  }
  const greetings = (count) =>
    datasetOf(
      Array.from({ length: count }, (_, index) => ({ input: `Hi ${index}`, expected: `Heard: Hi ${index}` })),
    );

  async function run(options) {
    const report = await experiments.run({ ...world.code, variants: { current: {} }, ...options });
    const trials = (await collect(report.cases())).map((result) => result.trials);
    return { ...report.summary, passed: report.passed, trials };
  }

  describe('an experiment', () => {
    test('replays captured runs with no real tool, and catches a variant that diverges', async () => {
      world.reset();
      const { captured, variant } = world.capture();
      const client = (await world.app()).client();
      for (const [message, approved] of [
        ['A-1 is broken', true],
        ['A-2 is broken', false],
        ['Where is A-3?', true],
      ])
        await answering(await client.start('support', { input: { message } }), approved);
      expect(await captured()).toHaveLength(3);
      const { name: dataset } = await datasets.build(unique('support'), { variant });

      const { lookups, refunds } = world.reset();
      const progress = [];
      const { trials, passed, experiment } = await run({
        dataset,
        variants: { current: {}, generous: { instructions: 'Be generous.' } },
        thresholds: { trajectory: { maxRegression: 0 } },
        onProgress: ({ finished, total }) => progress.push(`${finished}/${total}`),
      });

      expect([...lookups, ...refunds]).toEqual([]);
      expect(
        trials.map(({ current }) => [
          current.scores.exact.value,
          current.scores.trajectory.value,
          current.divergences,
        ]),
      ).toEqual(Array(3).fill([1, 1, []]));
      expect(trials[1].current.toolCalls[1].error.name).toBe('ApprovalDeniedError');
      expect(trials[0].generous).toMatchObject({
        divergences: [{ name: 'refund', input: { order: 'A-3' } }],
        scores: {
          trajectory: { value: 0 },
          cost: { value: expect.closeTo(0.0006) },
          latency: { value: expect.any(Number) },
        },
      });
      expect(passed).toBe(false);
      expect(experiment).toMatchObject({
        status: 'completed',
        finished: 6,
        costUsd: expect.closeTo(0.0034, 8),
      });
      expect(progress).toEqual(['0/6', '1/6', '2/6', '3/6', '4/6', '5/6', '6/6']);
      expect(await captured()).toHaveLength(3);
    });

    test("changes the model, instructions and settings of the target's calls, and no other variant's", async () => {
      const { requests } = world.reset();
      const cheap = world.provider.script('cheap', helps);
      const dataset = await datasetOf([{ definition: 'desk', input: 'Hi' }]);
      const changes = {
        model: 'cheap',
        instructions: 'Be brief.',
        settings: { temperature: 0.5, headers: { 'x-key': 'hush' } },
      };
      const { experiment } = await run({
        dataset,
        variants: { current: {}, brief: { ...changes, target: 'support' } },
      });

      const sent = ({ body, headers }) => [body.messages[0].content, body.temperature, headers['x-key']];
      expect(requests().map(sent)).toEqual([['Help.', undefined, undefined]]);
      expect(cheap().map(sent)).toEqual([['Be brief.', 0.5, 'hush']]);
      expect(JSON.stringify(experiment)).not.toContain('hush');
      const warnings = [];
      const logger = { warn: (text) => warnings.push(text) };
      await expect(run({ dataset, logger, variants: { brief: changes } })).rejects.toThrow('changed nothing');
      expect(warnings).toContainEqual(expect.stringContaining('called by support. Name the one to change'));
      await expect(run({ dataset, variants: { brief: { ...changes, target: 'suport' } } })).rejects.toThrow(
        '"suport" called no model',
      );
    });

    test('runs a live tool, but not past an approval that the same call never got', async () => {
      const { lookups, refunds } = world.reset();
      const refund = (order, more) => [{ name: 'refund', input: { order }, output: 'recorded', ...more }];
      const dataset = await datasetOf([
        { input: 'A-1 is broken', toolCalls: refund('A-1') },
        { input: 'A-2 is broken', toolCalls: refund('A-9') },
        {
          input: 'A-3 is broken',
          toolCalls: refund('A-3', { error: { name: 'ApprovalDeniedError', message: 'No.' } }),
        },
      ]);
      const { trials } = await run({ dataset, liveTools: ['lookup', 'refund'], matchByName: ['refund'] });
      expect(lookups).toHaveLength(3);
      expect(refunds).toMatchObject([{ input: { order: 'A-1' } }]);
      expect(trials.map(({ current }) => current.divergences.length)).toEqual([0, 1, 0]);
    });

    test('warns of a name in liveTools or matchByName that fits nothing', async () => {
      world.reset();
      const warnings = [];
      await run({
        dataset: await datasetOf([{ input: 'Where is A-1?' }, { definition: 'waiting' }]),
        liveTools: ['lookpu', 'refund'],
        matchByName: ['go', 'docs/*'],
        logger: { warn: (text) => warnings.push(text) },
      });
      expect(warnings.filter((text) => text.includes('had no effect'))).toEqual([
        expect.stringMatching(/^"lookpu" .* tools: lookup, refund/),
        expect.stringMatching(/^"docs\/\*"/),
      ]);
    });

    test('gives repeated calls their recordings in order, and matches by name where it is told to', async () => {
      world.provider.script('main', ({ step, messages }, reply) =>
        step < 3
          ? reply.call('lookup', { b: 2, a: 1 }).finish()
          : messages.flatMap(({ role, content }) => (role === 'tool' ? content : [])).join(),
      );
      const calls = (input) => ['first', 'second'].map((output) => ({ name: 'lookup', input, output }));
      const dataset = await datasetOf(
        [{ a: 1, b: 2 }, undefined, { a: 0 }].map((input) => ({ input: 'Go', toolCalls: calls(input) })),
      );
      const outputs = async (options) =>
        (await run({ dataset, ...options })).trials.map(
          ({ current }) => current.divergences.length || current.output,
        );
      expect(await outputs()).toEqual(['first,second,second', 'first,second,second', 3]);
      expect(await outputs({ matchByName: ['lookup'] })).toEqual(Array(3).fill('first,second,second'));
    });

    test('waits for no signal or timer, and reaches no service, program or other run', async () => {
      world.reset();
      const { captured, variant } = world.capture();
      const client = (await world.app()).client();
      const input = { account: unique('account'), file: join(tempDir(), 'touched'), pause: 1 };
      const errand = await client.start('errand', { input });
      await untilStatus(errand, 'waiting');
      await errand.signal('go', 'now');
      expect(await errand.result()).toBe('Heard: now 6');
      await captured();
      const { name } = await datasets.build(unique('errand'), { variant, definition: 'errand' });
      const [recorded] = await collect(datasets.cases(name));
      rmSync(input.file);
      const bystander = await client.start('waiting');

      const dataset = await datasetOf([
        { ...recorded, input: { ...input, pause: '30d' } },
        { definition: 'waiting' },
        { definition: 'linked', input: { to: bystander.id } },
      ]);
      const { trials } = await run({ dataset });
      expect(trials.map(({ current }) => current)).toMatchObject([
        { output: 'Heard: now 6', divergences: [] },
        { status: 'failed', divergences: [{ kind: 'signal', name: 'go' }], scores: {} },
        { status: 'failed' },
      ]);
      expect(existsSync(input.file)).toBe(false);
      expect(await (await client.connect(ledger, input.account)).ask.total()).toBe(6);
      await bystander.signal('go', 'alive');
      expect(await bystander.result()).toBe('alive');
    });

    test("numbers a trial's calls across its children and executions, and really sends its own signals", async () => {
      world.reset();
      let count = 0;
      world.stubs.on('lookup', () => ++count);
      const { captured, variant } = world.capture();
      expect(await (await world.app()).run('tangled')).toBe('1,2,3,4 Heard: Write');
      await captured();
      const { name: dataset } = await datasets.build(unique('tangled'), { variant, definition: 'tangled' });
      world.provider.script('cheap', () => 'Garbage');
      const { trials } = await run({ dataset, variants: { current: {}, cheap: { model: 'cheap' } } });
      expect(trials).toMatchObject([
        { current: { output: '1,2,3,4 Heard: Write' }, cheap: { output: '1,2,3,4 Garbage' } },
      ]);
    });

    test("lets no timeout come early, and runs no tool for a child of Temporal's own", async () => {
      const { lookups } = world.reset();
      const { trials } = await run({
        dataset: await datasetOf([{ definition: 'impatient' }, { definition: 'outsider' }]),
      });
      expect(trials).toMatchObject([{ current: { output: 'Heard: Hi' } }, { current: { status: 'failed' } }]);
      expect(lookups).toEqual([]);
    });

    test('lets one recorded approval run a live tool once', async () => {
      const { refunds } = world.reset();
      world.provider.script('main', ({ step }, reply) => (step < 3 ? reply.call('refund').finish() : 'Done'));
      const dataset = await datasetOf([{ input: 'Go', toolCalls: [{ name: 'refund', input: {} }] }]);
      const { trials } = await run({ dataset, liveTools: ['refund'] });
      expect([refunds.length, trials[0].current.divergences.length]).toEqual([1, 2]);
    });

    test('fails where no run completes, and goes with its dataset', async () => {
      world.provider.script('main', (_, reply) => reply.error(401));
      const dataset = await greetings(1);
      const { passed, experiment } = await run({ dataset });
      expect([experiment.status, passed]).toEqual(['completed', false]);
      await datasets.delete(`${dataset}@1`);
      await expect(experiments.report(experiment.id)).rejects.toMatchObject({
        name: 'ExperimentNotFoundError',
      });
    });

    test('scores with judges, autoevals and functions, and a metric that throws gives no score', async () => {
      world.reset();
      const graded = world.provider.script('judge', ({ last, messages }) =>
        last.includes('Hi 1') || messages.length > 2
          ? '{"reason": "Off the scale.", "score": 7}'
          : '{"reason": "Polite.", "score": 0.75}',
      );
      const { trials, variants, experiment } = await run({
        dataset: await greetings(2),
        metrics: {
          polite: judge({ model: 'judge', rubric: 'It is polite.' }),
          similar: Levenshtein,
          greets: contains('Hi 0'),
          picky: ({ output }) =>
            output.endsWith('0') ? { score: true, reason: 'Fine.' } : JSON.parse(output),
          broken: ({ output }) => (output.endsWith('0') ? undefined : Number.NaN),
        },
      });
      expect(trials.map(({ current }) => current.scores)).toEqual([
        {
          polite: { value: 0.75, reason: 'Polite.', modelLabelled: true },
          similar: { value: 1 },
          greets: { value: 1 },
          picky: { value: 1, reason: 'Fine.' },
          broken: { error: expect.stringContaining('undefined') },
        },
        {
          polite: { error: expect.stringContaining('from 0 to 1') },
          similar: { value: 1 },
          greets: { value: 0, reason: 'It lacks "Hi 0".' },
          picky: { error: expect.stringContaining('JSON') },
          broken: { error: expect.stringContaining('NaN') },
        },
      ]);
      expect(variants[0].metrics.picky).toMatchObject({ mean: 1, errors: 1 });
      expect(graded()[0].messages[0].content).toContain('It is polite.');
      expect(experiment.costUsd).toBeCloseTo(0.0002 * (2 + graded().length), 8);
    });

    test('runs no more at once than its concurrency, and fails a run that outlasts its timeout', async () => {
      const open = { now: 0, most: 0 };
      const full = gate();
      world.provider.script('main', async ({ last, closed }) => {
        open.most = Math.max(open.most, ++open.now);
        if (open.now === 3) full.open();
        await full.opened;
        open.now--;
        return last === 'Hi 8' ? void (await closed) : 'Hello';
      });
      const { trials } = await run({ dataset: await greetings(9), concurrency: 3, timeout: '15s' });
      expect(open.most).toBe(3);
      expect(trials[8].current).toMatchObject({ status: 'failed', error: { name: 'RunTimeoutError' } });
    });

    test('stops at its budget, scores no run that was cut off, and goes on with a larger one', async () => {
      const { requests } = world.reset();
      const dataset = await datasetOf(
        [1, 2, 3].map((number) => ({
          input: `About A-${number}`,
          toolCalls: [{ name: 'lookup', output: 'ok' }],
        })),
      );
      const options = {
        id: unique('budget'),
        dataset,
        concurrency: 1,
        metrics: { trajectory: trajectory(), cost: cost() },
      };
      const first = await run({ ...options, budget: { maxCostUsd: 0.0006 } });
      expect(requests()).toHaveLength(3);
      expect(first).toMatchObject({
        passed: false,
        experiment: { status: 'over-budget', finished: 1, costUsd: expect.closeTo(0.0006, 8) },
      });

      await expect(run({ ...options, variants: { other: {} } })).rejects.toThrow(
        'was started with other variants',
      );
      await datasets.create(dataset, [{ input: 'A newer version' }]);
      const second = await run({ ...options, budget: { maxCostUsd: 1 } });
      expect(second).toMatchObject({
        passed: true,
        experiment: { finished: 3, costUsd: expect.closeTo(0.0014, 8) },
      });
      expect(second.variants[0].metrics.cost.mean).toBeCloseTo(0.0004, 8);
      await run(options);
      expect(requests()).toHaveLength(7);
    });

    test('that is set up wrongly says so, and counts it against no variant', async () => {
      const { requests } = world.reset();
      const dataset = await greetings(1);
      const model = world.provider.model('main');
      const runtime = createRuntime({ models: { main: model }, tools: world.stubs.tools });
      runtime.registry.register(
        agent('searcher', { model: 'main', tools: { search: openai.tools.webSearch({}) } }),
      );
      const refusals = [
        [{ variants: { a: { model: 'fats' } } }, 'Available: cheap, judge, main'],
        [{ variants: { a: { model: undefined } } }, 'variants.a.model is undefined'],
        [{ variants: { 2: {} } }, 'more than digits'],
        [{ variants: { a: { prompt: 'x' } } }, 'variants.a.prompt is not one of'],
        [{ metrics: { exact: exact() }, thresholds: { exakt: { min: 1 } } }, 'exakt'],
        [{ dataset: 'nothing' }, 'There is no dataset "nothing"'],
        [{ definition: 'ledger' }, 'which is no agent or workflow of this code'],
        [{ runtime, budget: { maxCostUsd: 1 } }, 'has no known price'],
        [{ runtime, definition: 'searcher' }, 'Name it in liveTools'],
      ];
      for (const [options, message] of refusals)
        await expect(run({ dataset, ...options })).rejects.toThrow(message);
      expect(requests()).toEqual([]);
      expect((await experiments.report()).summary.experiment).toMatchObject({ status: 'open', finished: 0 });
    });
  });
}
