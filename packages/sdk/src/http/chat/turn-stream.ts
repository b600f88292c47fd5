import type { UIMessageChunk } from 'ai';
import type { RunHandle } from '../../client/run-handle.js';
import type { PendingApproval } from '../../protocol/api/events.js';
import {
  emptyTree,
  isBlockedOnApprovals,
  pendingApprovalsOf,
  reduceEvent,
} from '../../protocol/api/run-tree.js';
import type { TurnView } from './turn-view.js';

/** The chunks of one event, and the cursor after them. */
export interface Batch {
  chunks: UIMessageChunk[];
  cursor: string;
}

/**
 * A turn's chunks, until it ends or until only approvals remain: `useChat` sends a response only once its
 * stream has closed.
 */
export async function* streamTurn(
  run: RunHandle,
  view: TurnView,
  signal: AbortSignal,
): AsyncGenerator<Batch, void> {
  let tree = emptyTree(run.id);
  /** Held back until it is clear that no retry follows, since a client reads nothing after an error. */
  let failure: Batch | undefined;
  for await (const event of run.stream({ signal })) {
    if (failure)
      yield {
        ...failure,
        chunks: failure.chunks.filter(({ type }) => type !== 'error' && type !== 'message-metadata'),
      };
    failure = undefined;
    tree = reduceEvent(tree, event);
    const chunks = view.take(event);
    if (event.type === 'run-finish' && event.runId === run.id) {
      const last = stamped(chunks, view.cursor);
      if (event.status === 'failed') failure = last;
      else yield last;
    } else if (chunks.length > 0) yield { chunks, cursor: view.cursor };

    if (isBlockedOnApprovals(tree) && (await areStillOpen(run, pendingApprovalsOf(tree)))) {
      const messageMetadata = { status: 'waiting' };
      return yield stamped([{ type: 'finish', finishReason: 'tool-calls', messageMetadata }], view.cursor);
    }
  }
  if (failure) yield failure;
}

/** A replay passes approvals that have had a response since. */
async function areStillOpen(run: RunHandle, approvals: PendingApproval[]): Promise<boolean> {
  const open = new Set((await run.getState()).pendingApprovals.map(({ approvalId }) => approvalId));
  return approvals.every(({ approvalId }) => open.has(approvalId));
}

/** The message keeps the cursor, and so brings it along when it comes back with a response. */
function stamped(chunks: UIMessageChunk[], cursor: string): Batch {
  const stamp = (chunk: UIMessageChunk): UIMessageChunk =>
    chunk.type === 'finish' || chunk.type === 'message-metadata'
      ? { ...chunk, messageMetadata: { ...Object(chunk.messageMetadata), cursor } }
      : chunk;
  return { chunks: chunks.map(stamp), cursor };
}
