import { createClient } from '@perdure/sdk/client';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { refunds, standIn, startScript, stillRunning } from './support.js';

const TEMPORAL_ADDRESS = inject('address');

describe('npm run demo', { timeout: 120_000 }, () => {
  test('kills its worker, finishes on another, and leaves no process behind', async () => {
    const demo = startScript('demo');
    const [, firstPid] = await demo.printed(/Worker 1 is up \(pid (\d+)/);
    const processes = demo.processes();
    const [, secondPid] = await demo.printed(/Worker 2 is up \(pid (\d+)/);
    const { code, stdout, stderr } = await demo.ended;

    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(processes.map(({ command }) => command).join()).toContain('temporal');
    expect(stillRunning([{ pid: Number(firstPid) }])).toEqual([]);
    expect(stdout).toMatch(/tool +lookupOrder [^]*tool +refundOrder [^]*killed by SIGKILL [^]*refunded \$49/);
    expect(stdout).toContain('worker 1: lookupOrder, refundOrder\nTools run by worker 2: none');
    expect(stdout).toMatch(/Web UI: http:\/\/127\.0\.0\.1:\d+\/namespaces\/default\/workflows\/demo-/);

    expect(stdout).toContain('a made-up price of $1 in and $4 out per million tokens');
    const [, cost, tokensIn, tokensOut] = /Cost: \$(\S+) for (\d+) tokens in and (\d+) out/.exec(stdout);
    expect(Number(cost)).toBeCloseTo((Number(tokensIn) + 4 * Number(tokensOut)) / 1e6, 6);
    await expect.poll(() => stillRunning([...processes, { pid: Number(secondPid) }])).toEqual([]);
  });

  test('asks OpenAI again only for the answer that was cut off, on the server that is named', async () => {
    const { env, requests } = await standIn(refunds);
    const { code, stdout, stderr } = await startScript('demo', { ...env, TEMPORAL_ADDRESS }).ended;

    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain('Model: OpenAI');
    expect(stdout).toContain('(estimated for 1 of the calls)');
    expect(requests().map(({ step }) => step)).toEqual([0, 1, 2, 2]);

    const client = await createClient({ address: TEMPORAL_ADDRESS });
    onTestFinished(() => client.close());
    const [, linkedId] = /Web UI: \S+\/workflows\/(\S+)/.exec(stdout);
    expect((await client.getHandle(linkedId).result()).reply).toBe('Done: {"refundedUsd":49}');
  });

  test.for([
    { how: 'Ctrl-C', code: 130, end: (_, demo) => demo.pressCtrlC() },
    { how: 'SIGKILL', code: 'SIGKILL', end: (worker) => process.kill(worker.parentPid, 'SIGKILL') },
    { how: 'the loss of its worker', code: 1, end: (worker) => process.kill(worker.pid, 'SIGKILL') },
  ])('ends in mid-run on $how, and leaves no process behind', async ({ code, end }) => {
    const { env, requests } = await standIn(() => {});
    const demo = startScript('demo', env);
    const [, workerPid] = await demo.printed(/Worker 1 is up \(pid (\d+)/);
    await expect.poll(requests).toHaveLength(1);
    const processes = demo.processes();
    const worker = processes.find(({ pid }) => pid === Number(workerPid));
    expect(processes.map(({ command }) => command).join()).toContain('temporal');

    end(worker, demo);

    expect((await demo.ended).code).toBe(code);
    await expect.poll(() => stillRunning(processes)).toEqual([]);
  });
});
