export interface GetOptions {
  headers?: Record<string, string>;
  /** Gives up when the server has sent nothing for this long. */
  stallTimeoutMs?: number;
}

const STALL_TIMEOUT_MS = 30_000;
const TOTAL_TIMEOUT_MS = 20 * 60_000;

/** Downloads a URL into memory within a bounded time. Returns the body, and the URL after redirects. */
export async function httpGet(
  url: URL,
  { headers, stallTimeoutMs = STALL_TIMEOUT_MS }: GetOptions = {},
): Promise<{ body: Buffer; url: string }> {
  const request = new AbortController();
  const giveUp = (afterMs: number, problem: string) =>
    setTimeout(() => request.abort(new Error(`${url.host} ${problem} ${afterMs / 1000} s`)), afterMs);
  const stall = giveUp(stallTimeoutMs, 'sent nothing for');
  const total = giveUp(TOTAL_TIMEOUT_MS, 'had not finished after');

  try {
    const response = await fetch(url, { headers, signal: request.signal });
    // The query is left out because a mirror may sign its URLs.
    if (!response.ok) throw new Error(`${url.origin}${url.pathname} answered ${response.status}`);
    const chunks: Uint8Array[] = [];
    for await (const chunk of response.body ?? []) {
      stall.refresh();
      chunks.push(chunk);
    }
    return { body: Buffer.concat(chunks), url: response.url };
  } finally {
    clearTimeout(stall);
    clearTimeout(total);
    // Frees the socket of a body that was not read.
    request.abort();
  }
}
