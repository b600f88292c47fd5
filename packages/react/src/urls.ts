// `baseURL` is where the gateway is mounted, without `/v0`. An empty one is the page's own origin.

export function gatewayStartUrl(baseURL: string): string {
  return join(baseURL, 'v0', 'workflows', 'start');
}

export function gatewayStreamStateUrl(baseURL: string, runId: string): string {
  return runUrl(baseURL, runId, 'stream-state');
}

export function gatewayEventsUrl(baseURL: string, runId: string): string {
  return runUrl(baseURL, runId, 'events');
}

export function gatewayTokenStreamUrl(baseURL: string, runId: string): string {
  return runUrl(baseURL, runId, 'token-stream');
}

export function gatewayResultUrl(baseURL: string, runId: string): string {
  return runUrl(baseURL, runId, 'result');
}

export function gatewaySignalUrl(baseURL: string, runId: string): string {
  return runUrl(baseURL, runId, 'signal');
}

/** The `api` of a chat transport. */
export function gatewayChatUrl(baseURL: string, agent: string): string {
  return join(baseURL, 'v0', 'chat', agent);
}

export function runUrl(baseURL: string, runId: string, ...rest: string[]): string {
  return join(baseURL, 'v0', 'runs', runId, ...rest);
}

/** Adds to the path, and keeps a query string behind it. */
export function join(base: string, ...segments: string[]): string {
  // URL parsers resolve dot segments, encoded or not, so the request would go to another route.
  const bad = segments.find((segment) => /^\.{0,2}$/.test(segment));
  if (bad !== undefined) throw new TypeError(`"${bad}" cannot be an id or a name in a URL. Choose another.`);
  const [, path, query] = /^(.*?)\/*([?#].*|)$/s.exec(base)!;
  return [path, ...segments.map(encodeURIComponent)].join('/') + query;
}
