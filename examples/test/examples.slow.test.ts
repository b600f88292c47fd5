import { createClient } from '@perdure/sdk/client';
import { startDevServer } from '@perdure/sdk/testing';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { refunds, standIn, startScript, stillRunning } from './support.js';

const TEMPORAL_ADDRESS = inject('address');

const examples = [
  {
    name: 'example:support',
    scripted: /Paying back \$49 [^]*Reply: .*refunded \$49 for order A-1001/,
    model: refunds,
    answered: /Reply: Done: {"refundedUsd":49}/,
    calls: 3,
  },
  {
    name: 'example:react',
    scripted: /Reply: Jupiter is about 21 times as wide as Mars/,
    model({ step, last }, reply) {
      if (step === 0) return reply.call('diameterKm', { planet: 'Mars' }).finish();
      if (step === 1) return reply.call('divide', { dividend: Number(last), divisor: 2 }).finish();
      return `Its radius is ${last} km.`;
    },
    answered: /Reply: Its radius is 3396 km/,
    calls: 3,
  },
  {
    name: 'example:multi-agent',
    scripted: /Brief: The launch was mixed. We sold 1,200 teapots .* twenty arrived cracked/,
    model({ step, last, body }, reply) {
      const tool = body.tools?.[0].function.name;
      if (!tool || step > 0) return `(${last})`;
      return reply.call(tool, tool === 'research' ? { message: 'Sales?' } : { team: 'sales' }).finish();
    },
    answered: /Brief: \(\(\(We sold 1,200 teapots in the first month.\)\)\)/,
    calls: 5,
  },
  {
    name: 'example:factory',
    scripted: /Reply to ada: Your balance is \$120[^]*Reply to ben: Your balance is \$45/,
    model: ({ step, last, messages }, reply) =>
      step === 0 ? reply.call('getBalance').finish() : `${messages[0].content} ${last}`,
    answered: /Reply to ada: You help Ada .*:120}[^]*Reply to ben: You help Ben .*:45}/,
    calls: 4,
  },
];

describe.each(examples)('npm run $name', ({ name, scripted, model, answered, calls }) => {
  test('starts Temporal and uses a scripted model when nothing is set', async () => {
    const { code, stdout, stderr } = await startScript(name).ended;

    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain('Temporal: started a dev server');
    expect(stdout).toContain('Model: scripted, at a made-up price');
    expect(stdout).toMatch(scripted);
  });

  test('uses the OpenAI endpoint and the Temporal server that the environment names', async () => {
    const { env, requests } = await standIn(model);
    const { code, stdout, stderr } = await startScript(name, { ...env, TEMPORAL_ADDRESS }).ended;

    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain(`Temporal: ${TEMPORAL_ADDRESS}`);
    expect(stdout).toContain(`Model: OpenAI gpt-4o-mini at ${new URL(env.OPENAI_BASE_URL).host}`);
    expect(stdout).toMatch(answered);
    expect(stdout).toMatch(/Cost: \$0\.0*[1-9]/);
    expect(requests().map(({ headers }) => headers.authorization)).toEqual(
      Array(calls).fill('Bearer sk-examples'),
    );
  });
});

describe('an example', () => {
  test('says that the cost is unknown when OPENAI_MODEL has no price', async () => {
    const { env } = await standIn(() => 'Twenty-one.', 'home-made');
    const script = startScript('example:react', { ...env, TEMPORAL_ADDRESS, OPENAI_MODEL: 'home-made' });

    expect(await script.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('Cost: unknown') });
  });

  test("fails with the provider's reason when the key is refused", async () => {
    const { env } = await standIn((_, reply) => reply.error(401, { message: 'Incorrect API key' }));
    const { code, stderr } = await startScript('example:react', { ...env, TEMPORAL_ADDRESS }).ended;

    expect(code).toBe(1);
    expect(stderr).toMatch(/ModelCallError: .*Incorrect API key/);
  });

  test('stops on Ctrl-C while the model is silent, and leaves no process behind', async () => {
    const { env, requests } = await standIn(() => {});
    const script = startScript('example:react', env);
    await expect.poll(requests, { timeout: 100_000 }).toHaveLength(1);
    const processes = script.processes();
    expect(processes.map(({ command }) => command).join()).toContain('temporal');

    script.pressCtrlC();

    expect((await script.ended).code).toBe(130);
    await expect.poll(() => stillRunning(processes)).toEqual([]);
  });
});

test('the stand-alone worker serves customerSupport on the default task queue until Ctrl-C', async () => {
  // The default task queue of the shared server is not this file's to use.
  const server = await startDevServer();
  onTestFinished(() => server.close());
  const client = await createClient({ address: server.address });
  onTestFinished(() => client.close());
  const worker = startScript('example:support:worker', { TEMPORAL_ADDRESS: server.address });
  await worker.printed(/task queue "perdure"/);
  const ask = async (input) => (await client.startWorkflow('customerSupport', { input })).result();

  expect(await ask({ message: 'Where is it?', orderId: 'A-1002' })).toEqual({
    reply: 'Your skillet is in transit.',
    costUsd: expect.toSatisfy((cost) => cost > 0),
  });
  expect((await ask({ message: 'It is broken.', orderId: 'B-7' })).reply).toMatch(/cannot find that order/);
  await expect(ask({ message: 'Hello' })).rejects.toMatchObject({ name: 'InvalidInputError' });

  worker.pressCtrlC();
  expect(await worker.ended).toMatchObject({ code: 0, stdout: expect.not.stringContaining('Paying back') });
});
