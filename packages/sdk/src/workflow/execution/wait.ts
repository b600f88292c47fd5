import { condition } from '@temporalio/workflow';

/** Says whether the predicate came to hold in time. */
export async function waitUntil(predicate: () => boolean, timeoutMs?: number): Promise<boolean> {
  if (timeoutMs !== undefined) return predicate() || condition(predicate, Math.max(1, timeoutMs));
  await condition(predicate);
  return true;
}
