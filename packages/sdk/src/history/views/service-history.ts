import type { FinalStatus } from '../../protocol/api/events.js';
import type { ErrorRecord } from '../../protocol/errors/index.js';
import { withoutStack } from '../../protocol/stored/error-record.js';
import { runIdOf } from '../../protocol/stored/ids.js';
import type { InboxMessage } from '../../protocol/stored/inbox.js';
import { readExecutions } from '../follow/read-executions.js';
import type { Tails } from '../follow/tails.js';

export interface ServiceMessage extends Partial<NonNullable<InboxMessage['handler']>> {
  turn: number;
  /** The run that handles it. */
  runId: string;
  payload: unknown;
  status: 'queued' | 'running' | FinalStatus;
  timeMs: number;
  reply?: unknown;
  error?: ErrorRecord;
}

/** A service's latest messages, oldest first, as far as their history is kept. */
export async function readServiceHistory(
  tails: Tails,
  workflowId: string,
  limit: number,
): Promise<ServiceMessage[]> {
  const messages = new Map<number, ServiceMessage>();
  for await (const snapshot of readExecutions(tails, { workflowId })) {
    for (const entry of snapshot === 'expired' ? [] : snapshot.entries) {
      const { turn, timeMs } = entry;
      if (turn === undefined) continue;
      const known = messages.get(turn);
      if (entry.type === 'queued') {
        const { handler, input: payload } = entry.message;
        messages.set(turn, {
          turn,
          runId: runIdOf({ workflowId, turn }),
          ...handler,
          payload,
          status: 'queued',
          timeMs,
        });
        if (messages.size > limit) messages.delete(messages.keys().next().value!);
      } else if (known && entry.type === 'turn-start') known.status = 'running';
      else if (known && entry.type === 'turn-deferred') known.status = 'queued';
      else if (known && entry.type === 'run-end') {
        const { status, output: reply, error } = entry;
        Object.assign(known, { status, reply, error: error && withoutStack(error) });
      }
    }
  }
  return [...messages.values()];
}
