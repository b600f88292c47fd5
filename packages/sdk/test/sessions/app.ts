import { AgentRegistry } from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { z } from 'zod';
import { fileApp, fileProvider, PRICE, restlessServer, temporalAt, uniqueId } from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

export const { address } = await restlessServer(150);
export const temporal = temporalAt(address);
export const provider = await fileProvider();
export const stubs = stubTools({ work: {}, refund: { needsApproval: true } });
export const registry = new AgentRegistry();
const config = { model: 'main', tools: ['work', 'refund'], maxSteps: 50, retry: { maxAttempts: 1 } };
export const chat = agent('chat', config);
export const echo = agent('echo', {
  model: scriptedModel(({ message, step }) => `${step}:${message.slice(0, 20)}`),
});
export const options = {
  address,
  models: Object.fromEntries(
    ['main', 'other'].map((name) => [name, { model: provider.model(name), price: PRICE }]),
  ),
  tools: stubs.tools,
};
export const boss = agent('boss', {
  model: 'other',
  delegates: [{ name: 'down', description: '', fn: chat }],
});
export const compacting = agent('compacting', {
  ...config,
  compaction: { afterTokens: 100, keepTokens: 0, model: 'other' },
});
export const rater = agent('rater', { ...config, output: z.object({ stars: z.number() }) });
export const app = await fileApp({ ...options, registry, agents: [chat, echo, boss, compacting, rater] });
export const client = app.client();
export const open = (target = chat, more) => client.session(target, uniqueId('user'), more);
export const texts = (messages) =>
  messages.map(({ content }) =>
    typeof content === 'string' ? content : (content[0].text ?? content[0].type),
  );
export const say = async (session, ...args) => (await (await session.send(...args)).result()).reply;
