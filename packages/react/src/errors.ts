/** The server refused a request, or ended a stream with an error. */
export class GatewayError extends Error {
  override readonly name = 'GatewayError';

  constructor(
    message: string,
    /** The server's `error.code`, or `HTTP_502` and the like for a reply from something else. */
    readonly code: string,
    /** Missing for an error that came within a stream. */
    readonly statusCode?: number,
  ) {
    super(message);
  }
}

export async function errorFrom(response: Response): Promise<GatewayError> {
  const { status } = response;
  const body: { error?: Record<string, unknown> } | undefined = await response.json().catch(() => undefined);
  const { code = `HTTP_${status}`, message = `The server answered with status ${status}.` } =
    body?.error ?? {};
  return new GatewayError(String(message), String(code), status);
}

/** Whether the same request may succeed later. Only the server can say that it will not. */
export function isTransient(error: unknown): boolean {
  if (!(error instanceof GatewayError)) return true;
  const { statusCode, code } = error;
  if (statusCode === undefined) return code === 'Error' || code === 'ConnectionError';
  return statusCode >= 500 || statusCode === 408 || statusCode === 429;
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
