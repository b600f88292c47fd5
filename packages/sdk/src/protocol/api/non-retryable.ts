/**
 * Marks an error as final: thrown from a tool, it ends the tool's attempts at once.
 * The error keeps its class and fields.
 */
export function nonRetryable<Thrown extends Error = Error>(errorOrMessage: Thrown | string): Thrown {
  const error = typeof errorOrMessage === 'string' ? (new Error(errorOrMessage) as Thrown) : errorOrMessage;
  Reflect.defineProperty(error, 'nonRetryable', { value: true, configurable: true });
  return error;
}

/** Also true of Temporal's own `ApplicationFailure.nonRetryable()`. */
export function isNonRetryable(error: unknown): boolean {
  return (error as { nonRetryable?: unknown } | null | undefined)?.nonRetryable === true;
}
