// The gateway as a deployment of its own. It runs no workflows: start a worker on the same task queue.
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { createClient } from '@perdure/sdk/client';
import { createGateway, toNodeListener } from '@perdure/sdk/http';
import { isLoopback, readConfig } from './config.js';

const SHUTDOWN_GRACE_MS = 5_000;

/** `POST /workflows/start` and `GET /runs/:id/result` are the gateway's routes without their version. */
const SHORT_PATH = /^\/(workflows\/start|runs\/[^/]+\/result)$/;

async function main(): Promise<void> {
  for (const file of [join(import.meta.dirname, '.env'), '.env'])
    if (existsSync(file)) process.loadEnvFile(file);
  const { host, port, accessToken, workflows, corsOrigins } = readConfig(process.env);
  const client = await createClient();
  const gateway = createGateway({
    client,
    workflows,
    accessToken,
    allowUnauthenticated: !accessToken,
    corsOrigins,
  });

  const listener = toNodeListener({
    async fetch(request) {
      const url = new URL(request.url);
      // A web page can point a name of its own at 127.0.0.1, and would then be let in without a token.
      if (!accessToken && !isLoopback(url.hostname)) {
        const error = {
          code: 'FORBIDDEN',
          message: 'Call this server as localhost, or set API_ACCESS_TOKEN.',
        };
        return Response.json({ error }, { status: 403 });
      }
      if (!SHORT_PATH.test(url.pathname)) return gateway.fetch(request);
      url.pathname = `/v0${url.pathname}`;
      return gateway.fetch(new Request(url, request));
    },
  });
  const server = createServer(listener);
  await once(server.listen(port, host), 'listening');
  const address = `${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
  console.log(`Serving ${workflows.join(', ')} on http://${address}`);

  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  listener.close();
  const timer = setTimeout(() => server.closeAllConnections(), SHUTDOWN_GRACE_MS);
  await once(server.close(), 'close');
  clearTimeout(timer);
  await client.close();
}

await main().catch((error: Error) => {
  console.error(error.message);
  process.exit(1);
});
