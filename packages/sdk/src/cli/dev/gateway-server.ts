import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createGateway, type GatewayOptions, toNodeListener } from '../../http/index.js';
import { ConfigurationError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { LOOPBACK } from '../../testing/dev-server/ports.js';

export interface GatewayServer {
  url: string;
  /** Replaces the names that the gateway serves. Open streams stay open. */
  serve(names: string[]): void;
  close(): Promise<void>;
}

/** A gateway on loopback that outlives the workers. */
export async function serveGateway(
  options: Omit<GatewayOptions, 'workflows'>,
  port = 0,
): Promise<GatewayServer> {
  let gateway = createGateway({ ...options, workflows: [] });
  const server = createServer(toNodeListener({ fetch: (request) => gateway.fetch(request) }));
  await once(server.listen(port, LOOPBACK), 'listening').catch((cause: unknown) => {
    throw new ConfigurationError(
      `The gateway cannot start (${messageOf(cause)}). Give another --gateway-port.`,
      { cause },
    );
  });
  return {
    url: `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`,
    serve: (workflows) => void (gateway = createGateway({ ...options, workflows })),
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
