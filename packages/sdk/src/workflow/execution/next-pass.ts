import { CancellationScope, condition } from '@temporalio/workflow';

/** Resolves once every other branch of the code has come as far as it can: only then does Temporal look at conditions. */
export function afterOtherBranches(): Promise<void> {
  let isWaiting = false;
  const settled = CancellationScope.nonCancellable(() => condition(() => isWaiting));
  isWaiting = true;
  return settled;
}
