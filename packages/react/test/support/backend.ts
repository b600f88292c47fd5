import { once } from 'node:events';
import { createServer } from 'node:http';
import { createGateway, toNodeListener } from '@perdure/sdk/http';
import { afterAll } from 'vitest';
import { fileApp, fileProvider, gate, PRICE } from '../../../sdk/test/support/harness.js';
import { stubTools } from '../../../sdk/test/support/stubs.js';

export const accessToken = 'a-token-that-no-url-may-hold';

/** A worker and a gateway for one test file. */
export async function startBackend() {
  const provider = await fileProvider();
  const stubs = stubTools({ refund: { needsApproval: true } });
  const app = await fileApp({
    models: {
      main: { model: provider.model('main'), price: PRICE },
      aside: { model: provider.model('aside'), price: PRICE },
    },
    tools: stubs.tools,
    workflowsPath: new URL('workflows.ts', import.meta.url),
  });
  const client = app.client();
  const gateway = createGateway({ client, workflows: ['assistant', 'reviewed'], accessToken });
  const server = createServer(toNodeListener(gateway)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterAll(() => {
    server.closeAllConnections();
    server.close();
  });

  return {
    provider,
    stubs,
    client,
    url: `http://127.0.0.1:${server.address().port}`,
    ask: () => client.start('assistant', { input: { message: 'Hello' } }),
    /** Has the model write `first`, and `rest` only on `open()`. */
    holdAnswer(first, rest) {
      const { open, opened } = gate();
      const requests = provider.script('main', async (_request, reply) => {
        reply.text(first);
        await opened;
        return rest;
      });
      return { open, requests };
    },
  };
}

/** The same numbers from 0 to 1 for the same seed. */
export function seeded(seed) {
  return () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
}
