/**
 * The base of every error that Perdure throws. An error keeps its class, `name` and fields when it
 * crosses from a step to workflow code, from a child to its parent, and from a run to the client.
 */
export class PerdureError extends Error {
  override name = 'PerdureError';
}

export const listed = (names: readonly string[]): string => [...names].sort().join(', ') || 'none';

/** An error as plain data: its name, message and own fields. */
export interface ErrorRecord {
  name: string;
  message: string;
  stack?: string;
  cause?: ErrorRecord;
  [field: string]: unknown;
}
