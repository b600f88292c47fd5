import type { WorkflowInterceptorsFactory } from '@temporalio/workflow';
import { workflowStreamPollUpdate } from '@temporalio/workflow-streams/workflow';

// This module is shared by all runs, and the global object is each run's own.
const LAST_POLL = Symbol.for('perdure.lastPollAt');
const globals = globalThis as { [LAST_POLL]?: number };

/** When one of Temporal's own Workflow Stream subscribers last polled this execution. */
export function lastPollAt(): number | undefined {
  return globals[LAST_POLL];
}

export const interceptors: WorkflowInterceptorsFactory = () => ({
  inbound: [
    {
      handleUpdate(input, next) {
        if (input.name === workflowStreamPollUpdate.name) globals[LAST_POLL] = Date.now();
        return next(input);
      },
    },
  ],
});
