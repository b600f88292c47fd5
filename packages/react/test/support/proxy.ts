import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { onTestFinished } from 'vitest';

/**
 * A proxy that records requests, and mistreats them as `proxy.fault(request)` says:
 * `{ status }` refuses one; `{ bytes, how }` passes on that much of the reply, and then does as `how` says:
 * `reset` the connection, `close` it in good order, or `stall`.
 */
export async function startProxy(target) {
  const requests = [];
  const server = createServer((incoming, response) => {
    const { url, method, headers } = incoming;
    const request = { url, method, headers, number: requests.length + 1, isOpen: true };
    requests.push(request);
    response.on('close', () => (request.isOpen = false));
    const { status, bytes = Infinity, how = 'reset' } = proxy.fault(request) ?? {};
    if (status) return void response.writeHead(status).end('The proxy says no.');

    const upstream = forward(new URL(url, target), { method, headers, agent: false }, (reply) => {
      let left = bytes;
      if (left < 0) return void response.destroy();
      response.writeHead(reply.statusCode, reply.headers).flushHeaders();
      reply.on('data', (data) => {
        if (left < 0) return;
        response.write(data.subarray(0, Math.min(left, data.length)));
        if ((left -= data.length) >= 0) return;
        if (how === 'reset') response.socket.end();
        if (how === 'close') response.end();
      });
      reply.on('end', () => left >= 0 && response.end());
      reply.on('error', () => response.destroy());
    });
    upstream.on('error', () => response.destroy());
    response.on('close', () => upstream.destroy());
    incoming.pipe(upstream);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  const proxy = {
    url: `http://127.0.0.1:${server.address().port}`,
    requests,
    fault: (_request) => undefined,
    open: () => requests.filter(({ isOpen }) => isOpen),
    dropAll: () => server.closeAllConnections(),
  };
  return proxy;
}
