import {
  answersEarlierCall,
  estimateTokens,
  textOf,
  type TranscriptItem,
} from '../../protocol/api/messages.js';
import { ModelCallError, type ModelErrorReason } from '../../protocol/errors/index.js';
import type { RecordedAgent } from '../../protocol/stored/run-records.js';
import type { Run } from '../run/run.js';
import type { StepSpec } from '../run/step.js';
import { asker } from '../steps/asker.js';
import type { Transcript } from '../steps/transcript.js';

const INSTRUCTIONS =
  'Summarise this conversation for the assistant that will continue it without seeing it. Keep the task, ' +
  'the decisions, what the tools found (with exact names, ids and figures) and what is still to do.';

/** Failures that may come of what the conversation holds. If one failed its turn, it would fail all later turns too. */
const REFUSALS: ModelErrorReason[] = ['bad-request', 'context-length', 'incomplete'];

/**
 * Replaces the older messages with a summary. Each piece that the summariser takes at once is a step of its own.
 *
 * @param refusals How often the model has refused the context. With none, the context must have grown past `afterTokens`.
 * @returns False if the summariser gave no summary.
 */
export async function compact(
  run: Run,
  agent: RecordedAgent,
  transcript: Transcript,
  round: number,
  refusals = 0,
): Promise<boolean> {
  const { tokens, from } = transcript.state;
  if (!agent.compaction || (refusals === 0 && tokens < agent.compaction.afterTokens)) return true;
  const { models, instructions = INSTRUCTIONS, keepTokens, afterTokens } = agent.compaction;
  const { window } = transcript;
  const count = cutOf(window, [keepTokens, Math.min(keepTokens, estimateTokens(window) / 4)][refusals] ?? 0);
  // Summarising very little would cost a call in every round and free nothing.
  if (refusals === 0 && estimateTokens(window.slice(0, count)) < afterTokens / 10) return true;

  const until = from + count;
  const spec: StepSpec = {
    kind: 'compaction',
    name: models[0]!,
    identity: refusals === 0 ? round : [round, refusals],
  };
  for (let pieceBytes: number | undefined; transcript.state.from < until;) {
    const { summary, setAside } = transcript.state;
    const context = {
      ...transcript.context(),
      setup: { instructions, summary, setAside, settings: agent.settings },
      until,
      pieceBytes,
    };
    try {
      const { content, piece } = await run.step(spec, async (step) => {
        const { result } = await asker(run, step, { models, retry: agent.retry, agent: agent.ref })(
          () => context,
        );
        return result;
      });
      transcript.compact((piece?.until ?? until) - transcript.state.from, textOf(content));
      pieceBytes = piece?.bytes;
    } catch (error) {
      if (
        error instanceof ModelCallError &&
        REFUSALS.includes(error.reason) &&
        run.execution.flags.isOn('uncompacted')
      )
        return false;
      throw error;
    }
  }
  return true;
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
