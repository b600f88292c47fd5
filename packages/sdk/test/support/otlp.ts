import { once } from 'node:events';
import { createServer } from 'node:http';

/** An OTLP/HTTP receiver. It decodes the JSON encoding into `spans`, and keeps every request as it came. */
export async function startOtlpReceiver() {
  const spans = [];
  const requests = [];
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    const type = request.headers['content-type'];
    requests.push({ path: request.url, type, body });
    if (type === 'application/json')
      spans.push(...JSON.parse(body.toString()).resourceSpans.flatMap(spansOf));
    response.writeHead(200, { 'content-type': type }).end(type === 'application/json' ? '{}' : '');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    spans,
    requests,
    async close() {
      server.closeAllConnections();
      await once(server.close(), 'close');
    },
  };
}

function spansOf({ resource, scopeSpans }) {
  return scopeSpans
    .flatMap(({ spans }) => spans)
    .map((span) => ({ ...span, attributes: attributesOf(span), resource: attributesOf(resource) }));
}

function attributesOf({ attributes }) {
  const valueOf = (value) => value.arrayValue?.values.map(valueOf) ?? Object.values(value)[0];
  return Object.fromEntries(attributes.map(({ key, value }) => [key, valueOf(value)]));
}
