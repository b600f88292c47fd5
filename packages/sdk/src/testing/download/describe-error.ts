/** An error's message followed by its causes', since `fetch` says only "fetch failed" itself. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // Node reports a host whose every address refused as an AggregateError with no message.
  if (error instanceof AggregateError && !error.message) return error.errors.map(describeError).join(', ');
  return error.cause === undefined ? error.message : `${error.message}: ${describeError(error.cause)}`;
}
