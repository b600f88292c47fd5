import { readUIMessageStream, type UIMessage, type UIMessageChunk } from 'ai';
import type { RunHandle } from '../../client/run-handle.js';
import { isFinal, type RunState } from '../../protocol/api/events.js';
import type { ChatMetadata, StreamTransformerOptions } from '../ui/stream-transformer.js';
import { streamTurn } from './turn-stream.js';
import { TurnView } from './turn-view.js';

export type TurnMessage = UIMessage<ChatMetadata>;

/** How long an open turn's events may take to get as far as its state was. Any start of them is a true message. */
const CATCH_UP_TIMEOUT_MS = 15_000;

/** How long its text may take to catch up, once the events are there. A preview may be lost for good. */
const TEXT_TIMEOUT_MS = 2_000;

/** A turn's message, from the chunks that a viewer gets. Nothing for a turn that is still in line. */
export async function readTurn(
  run: RunHandle,
  options: StreamTransformerOptions,
  mayBeOpen: boolean,
): Promise<TurnMessage | undefined> {
  const view = new TurnView(run.id, options);
  const state = mayBeOpen ? await run.getState() : undefined;
  if (state && !isFinal(state.status)) return fold(await chunksSoFar(run, view, state));
  const chunks: UIMessageChunk[] = [];
  for await (const batch of streamTurn(run, view, new AbortController().signal)) chunks.push(...batch.chunks);
  return fold(chunks);
}

async function chunksSoFar(run: RunHandle, view: TurnView, state: RunState): Promise<UIMessageChunk[]> {
  const { currentStep, partialReply, pendingApprovals } = state;
  const awaited = new Set(pendingApprovals.map(({ approvalId }) => `approval-request ${approvalId}`));
  if (currentStep) awaited.add(`step-start ${currentStep.stepId}`);
  let missingText = currentStep?.kind === 'model' ? partialReply.length : 0;

  const enough = new AbortController();
  const stop = (): void => enough.abort();
  // Between two steps there is nothing to wait for, and the events that are loaded come before any timer.
  const timers = [setTimeout(stop, currentStep ? CATCH_UP_TIMEOUT_MS : 100)];
  const chunks: UIMessageChunk[] = [];
  let { status } = state;
  try {
    for await (const event of run.stream({ signal: enough.signal })) {
      chunks.push(...view.take(event));
      if (event.type === 'run-finish' && event.runId === run.id && event.status !== 'failed')
        status = event.status;
      if ('stepId' in event) awaited.delete(`${event.type} ${event.stepId}`);
      if ('stepId' in event && event.stepId === currentStep?.stepId) {
        if (event.type === 'text-delta') missingText -= event.delta.length;
        else if (event.type === 'step-finish') missingText = 0;
      }
      if (!currentStep || awaited.size > 0) continue;
      timers[1] ??= setTimeout(stop, TEXT_TIMEOUT_MS);
      if (missingText <= 0) timers[2] ??= setTimeout(stop);
    }
  } finally {
    timers.forEach(clearTimeout);
  }
  if (chunks.length === 0) return [];
  return [...chunks, { type: 'message-metadata', messageMetadata: { status, cursor: view.cursor } }];
}

/** With the AI SDK's own reducer, so that it is the message that a browser has. */
async function fold(chunks: UIMessageChunk[]): Promise<TurnMessage | undefined> {
  const stream = new ReadableStream<UIMessageChunk>({
    start(controller) {
      for (const chunk of chunks) if (chunk.type !== 'error') controller.enqueue(chunk);
      controller.close();
    },
  });
  let message: TurnMessage | undefined;
  for await (message of readUIMessageStream<TurnMessage>({ stream, terminateOnError: true }));
  return message;
}
