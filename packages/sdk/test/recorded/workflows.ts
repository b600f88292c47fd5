// The recordings in this folder were made with these definitions. Add to them, and change none.
import { agent, service, workflow } from '@perdure/sdk/workflow';
import { sleep } from '@temporalio/workflow';

export const helper = agent('helper', { model: 'plain' });

export const lead = agent('lead', {
  model: ['broken', 'calling'],
  tools: ['echo', 'quick', 'guarded'],
  delegates: [{ name: 'ask', description: 'Ask the helper', fn: helper }],
  retry: { maxAttempts: 2, initialDelay: 1 },
  budget: { maxCostUsd: 1 },
});

export const looping = agent('looping', {
  model: 'looping',
  tools: ['echo'],
  compaction: { afterTokens: 300, model: 'plain' },
});

export const steps = workflow('steps', async (ctx) => {
  ctx.emit('began', { at: new Date(0), tags: new Set(['a']), big: 2n ** 70n });
  ctx.topic('log').publish('before');
  const [drafted, echoed] = await Promise.all([
    ctx.model('plain', { prompt: 'Hi' }),
    ctx.tool('echo', ctx.input),
  ]);
  await ctx.sleep(1);
  const late = await ctx.waitForSignal('never', { timeout: 1 }).catch(({ name }) => name);
  return [drafted.result, echoed, late, ctx.patched('recorded'), await ctx.waitForSignal('go')];
});

export const pages = workflow('pages', (ctx) => {
  ctx.topic('log').publish(ctx.input);
  return ctx.input < 2 ? ctx.continueAsNew(ctx.input + 1) : ctx.input;
});

export const calls = workflow('calls', (ctx) => ctx.tool(ctx.input, {}));

export const fragile = workflow('fragile', async (ctx) => [
  await ctx.tool('echo', {}),
  await ctx.run(calls, 'failsOnce'),
]);

export const tidy = workflow('tidy', async (ctx) => {
  try {
    await Promise.all([ctx.tool('hangs', {}), ctx.waitForSignal('never')]);
  } finally {
    await ctx.tool('echo', { isTidy: true });
  }
});

export const large = workflow('large', async (ctx) => {
  const outputs = [await ctx.tool('long', { stored: false }), await ctx.tool('long', { stored: true })];
  return outputs.map(({ length }) => length);
});

export const runs = workflow(
  'runs',
  async (ctx) => (await ctx.exec({ name: 'greet', cmd: 'echo', args: ['hi'] })).stdout,
);

export const counter = service({
  name: 'counter',
  key: (id) => id,
  init: () => 0,
  onSend: {
    add: async (n, total, ctx) => ({ state: total + (await ctx.tool('echo', { n })).n }),
    mend: async (_, __, ctx) => void (await ctx.run(fragile)),
  },
  onAsk: { total: (_, total) => ({ reply: total }), refuse: (_, __, ctx) => ctx.reject('no') },
  onSignal: { reset: () => ({ state: 0 }) },
});

export const system = workflow('system', async (ctx) => {
  const ref = await ctx.connect(counter, ctx.input);
  await ref.send.add(2);
  const news = await ctx.subscribe(ctx.input);
  await ctx.publish(ctx.input, await ref.ask.total());
  const child = await ctx.spawn(calls, 'echo');
  ctx.monitor(child);
  const { status } = await ctx.nextExit();
  const supervised = await ctx
    .supervise({ children: [{ name: 'a', fn: calls, input: 'failsOnce' }] })
    .result();
  return [await news.next(), status, supervised, await ctx.map([1, 2], (n) => ctx.tool('echo', { n }))];
});

export const remote = agent('remote', { model: 'remote', tools: ['everything/echo'] });

export async function plainly(input) {
  await sleep(1);
  return input;
}

export const mixed = workflow('mixed', async (ctx) => {
  await ctx.setSearchAttributes({ Stage: 'second' });
  return ctx.run('plainly', 'plain');
});

export const insists = workflow('insists', async (ctx) => {
  const ask = () => ctx.tool('guarded', {}).catch(({ reason }) => reason);
  return [await ask(), await ask()];
});

export const desk = agent('desk', {
  model: 'delegating',
  delegates: [{ name: 'insist', description: 'Ask twice', fn: insists }],
});

export const files = workflow('files', async (ctx) => {
  await ctx.emit('progress', { done: 1 });
  await ctx.tool('guarded', { form: 'A' });
  await ctx.emit('progress', { done: 2 });
  return 'filed';
});

export const host = agent('host', {
  model: 'chatty',
  tools: ['echo', 'guarded'],
  delegates: [
    { name: 'ask', description: 'Ask the helper', fn: helper },
    { name: 'file', description: 'File a form', fn: files },
  ],
});

export const announces = workflow('announces', async (ctx) => {
  ctx.emit('before');
  ctx.emit('large', Array.from({ length: 6_000 }, () => Math.random().toString(36).slice(2)).join(''));
  await ctx.tool('echo', {});
  ctx.emit('after');
});

export const picky = agent('picky', {
  model: 'picky',
  tools: ['echo'],
  compaction: { afterTokens: 100_000 },
});
