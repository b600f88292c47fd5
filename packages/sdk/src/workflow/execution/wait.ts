import { CancellationScope, condition } from '@temporalio/workflow';

/** Returns whether the predicate came to hold in time. */
export async function waitUntil(predicate: () => boolean, timeoutMs?: number): Promise<boolean> {
  if (timeoutMs !== undefined) return predicate() || condition(predicate, Math.max(1, timeoutMs));
  await condition(predicate);
  return true;
}

/** Resolves once every other branch of the code has come as far as it can: only then does Temporal look at conditions. */
export function afterOtherBranches(): Promise<void> {
  let isWaiting = false;
  const settled = CancellationScope.nonCancellable(() => condition(() => isWaiting));
  isWaiting = true;
  return settled;
}
