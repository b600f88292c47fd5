import { type WorkflowStream, workflowStreamPollUpdate } from '@temporalio/workflow-streams/workflow';

const MAX_PAGE_BYTES = 1_000_000;

interface Request {
  topics?: string[];
  from_offset?: number;
}

interface Sandbox {
  __TEMPORAL_ACTIVATOR__: { queryHandlers: Map<string, { handler(request: Request): unknown }> };
}

/**
 * Python's subscriber, from `temporalio` 1.35 on, reads what is left of a closed run's log by a query
 * that has the poll update's name. `setHandler` refuses that name for a query.
 */
export function serveBacklog(stream: WorkflowStream): void {
  const { queryHandlers } = (globalThis as unknown as Sandbox)['__TEMPORAL_ACTIVATOR__'];
  queryHandlers.set(workflowStreamPollUpdate.name, { handler: (request) => pageOf(stream, request) });
}

function pageOf(stream: WorkflowStream, { topics = [], from_offset: from = 0 }: Request): unknown {
  const { base_offset: base, log } = stream.getState();
  const items = [];
  let bytes = 0;
  for (const [index, { topic, data }] of log.entries()) {
    const offset = base + index;
    if (offset < from || (topics.length > 0 && !topics.includes(topic))) continue;
    bytes += topic.length + data.length;
    if (bytes > MAX_PAGE_BYTES && items.length > 0) return { items, next_offset: offset, more_ready: true };
    items.push({ topic, data, offset });
  }
  return { items, next_offset: base + log.length, more_ready: false };
}
