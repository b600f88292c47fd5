import { scriptedModel, startDevServer } from '@perdure/sdk/testing';
import { afterAll } from 'vitest';
import { fileApp, fixture, PRICE, temporalAt } from '../support/harness.js';
import { SERVER_CONFIG } from '../support/server-config.js';
import { stubTools } from '../support/stubs.js';

export const workflowsPath = fixture('servers.ts');

export const stubs = stubTools({ guarded: { needsApproval: true }, slow: {} });

/** Replies with what follows "say ", calls the tool after "call ", and otherwise counts the messages. */
export const talkerModel = scriptedModel(({ message, messages, toolResults }) => {
  if (message.startsWith('say ')) return message.slice(4);
  if (!message.startsWith('call ') || toolResults.length > 0) return `${messages.length} messages`;
  const [, name, text] = message.split(' ');
  return { text: 'Calling', toolCalls: [{ name, input: { text } }] };
});

/** An app for a whole test file. With `limits` it has a server of its own. */
export async function serversApp(limits, options) {
  const server = limits && (await startDevServer({ dynamicConfig: { ...SERVER_CONFIG, ...limits } }));
  if (server) afterAll(() => server.close());
  const app = await fileApp({
    ...(server && { address: server.address }),
    workflowsPath,
    tools: stubs.tools,
    models: { talker: { model: talkerModel, price: PRICE } },
    ...options,
  });
  return { app, client: app.client(), temporal: temporalAt(app.address) };
}
