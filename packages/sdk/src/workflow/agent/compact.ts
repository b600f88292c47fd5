import { estimateTokens, partsOf, textOf, type TranscriptItem } from '../../protocol/api/messages.js';
import type { RecordedAgent } from '../../protocol/stored/run-records.js';
import type { Run } from '../run/run.js';
import { asker } from '../steps/model-step.js';
import type { Transcript } from '../steps/transcript.js';

const INSTRUCTIONS =
  'Summarise this conversation for the assistant that will continue it without seeing it. Keep the task, ' +
  'the decisions, what the tools found (with exact names, ids and figures) and what is still to do.';

/** Replaces the older messages with a summary if the context has grown too large, as a step of its own. */
export async function compact(
  run: Run,
  agent: RecordedAgent,
  transcript: Transcript,
  round: number,
): Promise<void> {
  const { tokens, from, summary } = transcript.state;
  if (!agent.compaction || tokens < agent.compaction.afterTokens) return;
  const { models, instructions = INSTRUCTIONS, keepTokens, afterTokens } = agent.compaction;
  const { window } = transcript;
  const count = cutOf(window, keepTokens);
  // Summarising very little would cost a call in every round and free nothing.
  if (count === 0 || estimateTokens(window.slice(0, count)) < afterTokens / 10) return;

  const context = { ...transcript.context(), setup: { instructions, summary }, until: from + count };
  const { content } = await run.step(
    { kind: 'compaction', name: models[0]!, identity: round },
    async (step) => {
      const { result } = await asker(run, step, { models, retry: agent.retry, agent: agent.ref })(
        () => context,
      );
      return result;
    },
  );
  transcript.compact(count, textOf(content));
}

/** How many messages to summarise. The newest exchange always stays, and a call stays with its result. */
function cutOf(items: TranscriptItem[], keepTokens: number): number {
  let cut = items.length;
  let keptTokens = 0;
  for (let index = items.length - 1; index >= 0; index--) {
    keptTokens += estimateTokens(items[index]);
    if (keptTokens > keepTokens && cut < items.length) break;
    if (!answersEarlierCall(items[index]!)) cut = index;
  }
  return cut;
}

/** Besides a tool's message, an answer may hold the result of a call that its provider made in the one before. */
function answersEarlierCall({ message }: TranscriptItem): boolean {
  const parts = partsOf(message);
  const calls = parts.flatMap((part) => (part.type === 'tool-call' ? [part.toolCallId] : []));
  return (
    message.role === 'tool' ||
    parts.some((part) => part.type === 'tool-result' && !calls.includes(part.toolCallId))
  );
}
