import { setMaxListeners } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import type { Client } from '@perdure/sdk';
import { freePort } from '../../packages/sdk/test/support/ports.js';
import type { Reply } from '../support/agents.js';
import { readOptions } from '../support/options.js';
import { percentile, rigOn } from '../support/rig.js';
import { readCounters } from '../support/server-metrics.js';
import { startChosenServer } from '../support/servers.js';
import { UsageError } from '../support/usage-error.js';
import { until, within } from '../support/waiting.js';

const TARGET_MS = 1_000;
const PATIENCE_MS = 120_000;
const OPENED_AT_ONCE = 8;
/** Of every ten runs, one is in a slow tool, for which its worker polls too. The rest wait for an approval. */
const BUSY_EVERY = 10;
/** Spreads the samples over more than one of the server's long polls, which last 20 s. */
const SAMPLE_GAP_MS = 500;

interface Watched {
  id: string;
  isBusy: boolean;
  approvalId?: string;
  hasEnded?: boolean;
}

/** How long calls take, and how late events come, while more runs are watched than the server allows polls. */
export default async function watched(args: string[]) {
  const options = readOptions(args, {
    runs: 1_500,
    samples: 60,
    polls: 1_200,
    server: undefined as string | undefined,
  });
  if (options.runs < options.samples * 3) {
    throw new UsageError(
      `${options.samples} samples need ${options.samples * 3} runs. Give fewer --samples.`,
    );
  }
  const metricsPort = await freePort();
  // The default is a stock cluster's. A lower one meets the limit with fewer runs.
  const dynamicConfig = { 'frontend.namespaceCount': options.polls };
  await using rig = await rigOn(await startChosenServer(options.server, { metricsPort, dynamicConfig }));
  rig.provider.script('main', ({ step, last }: { step: number; last: string }, reply: Reply) =>
    step === 0 ? reply.call(last).finish() : 'done',
  );
  await rig.worker();
  const clients = { 'the watching client': await rig.client(), 'another client': await rig.client() };

  const times = new Map<string, number[]>();
  const note = (what: string, ms: number) => times.set(what, [...(times.get(what) ?? []), ms]);
  const problems: unknown[] = [];
  const leaving = new AbortController();
  setMaxListeners(0, leaving.signal);
  rig.defer(() => leaving.abort());

  async function follow(run: Watched, onReady: () => void): Promise<void> {
    let isReady = false;
    const handle = clients['the watching client'].getHandle(run.id);
    for await (const event of handle.stream({ signal: leaving.signal })) {
      if (isReady && event.timeMs) note('an event reaches its viewer', Date.now() - event.timeMs);
      if (event.type === 'approval-request') run.approvalId = event.approvalId;
      isReady ||= run.isBusy ? event.type === 'step-start' && event.kind === 'tool' : !!run.approvalId;
      if (isReady) onReady();
    }
    run.hasEnded = true;
  }

  /** Resolves when the run's viewer has seen it come to rest. */
  function watch(run: Watched): Promise<void> {
    return new Promise((resolve) => {
      follow(run, resolve).catch((error) => leaving.signal.aborted || problems.push(error));
    });
  }

  const start = (client: Client, { id, isBusy }: Watched) =>
    client.start('waiter', { id, input: { message: isBusy ? 'hang' : 'confirm' } });
  const runs: Watched[] = Array.from({ length: options.runs }, (_, index) => ({
    id: `run-${index}`,
    isBusy: index % BUSY_EVERY === 0,
  }));
  let opened = 0;
  const unopened = runs.values();
  const openers = Array.from({ length: OPENED_AT_ONCE }, async () => {
    for (const run of unopened) {
      await start(clients['another client'], run);
      await within(PATIENCE_MS, `The first step of ${run.id}`, watch(run));
      if (++opened % 250 === 0) console.log(`${opened} runs are open.`);
    }
  });
  await Promise.all(openers);
  console.log(`${runs.length} runs are watched.`);

  const before = await readCounters(metricsPort);
  const beganAt = performance.now();
  const ended: Watched[] = [];
  for (let sample = 0; sample < options.samples; sample++) {
    const [name, client] = Object.entries(clients)[sample % 2]!;
    async function timed(call: string, act: () => Promise<unknown>): Promise<void> {
      const calledAt = performance.now();
      await within(PATIENCE_MS, call, act());
      note(`${call}, by ${name}`, performance.now() - calledAt);
    }
    // From all over the list, since the first viewers may be served otherwise than the last.
    const near = runs.slice(Math.floor((sample * runs.length) / options.samples));
    const cancelled = near[0]!;
    const approved = near.slice(1).find(({ isBusy }) => !isBusy)!;
    ended.push(cancelled, approved);
    await timed('getState()', () => client.getHandle(approved.id).getState());
    await timed('approve()', () => client.getHandle(approved.id).approve(approved.approvalId!));
    await timed('cancel()', () => client.getHandle(cancelled.id).cancel());
    // Each run that ends is replaced, so that as many stay watched.
    for (const { id, isBusy } of [cancelled, approved]) {
      const next = { id: `${id}-next`, isBusy };
      await timed('start()', () => start(client, next));
      void watch(next);
    }
    await setTimeout(SAMPLE_GAP_MS);
  }
  await until(PATIENCE_MS, 'Showing each end to its viewer', () => {
    if (problems.length > 0) throw new AggregateError(problems, `${problems.length} viewers failed.`);
    return ended.every(({ hasEnded }) => hasEnded);
  });

  const after = await readCounters(metricsPort);
  const seconds = (performance.now() - beganAt) / 1_000;
  const rate = (name: string): number =>
    Math.round((after(name, 'service_name="frontend"') - before(name, 'service_name="frontend"')) / seconds);
  console.log(
    `The server had ${rate('service_requests')} requests a second, and refused ${rate('service_errors_resource_exhausted')}.`,
  );
  const slow = [...times].filter(([what, values]) => what.includes('()') && Math.max(...values) >= TARGET_MS);
  for (const [what] of slow) console.error(`FAILED: ${what} took ${TARGET_MS} ms or more.`);
  if (slow.length > 0) process.exitCode = 1;
  return [...times.keys()].toSorted().map((what) => ({
    what,
    count: times.get(what)!.length,
    'p50, ms': percentile(times.get(what)!, 0.5),
    'p95, ms': percentile(times.get(what)!, 0.95),
    'max, ms': percentile(times.get(what)!, 1),
  }));
}
