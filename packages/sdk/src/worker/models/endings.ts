import type { ModelFinishReason } from '../../protocol/stored/step-records.js';

/** `paused` is an answer that the provider goes on with when it is sent back. */
export type Ending = ModelFinishReason | 'paused';

/** Servers' own words that the AI SDK's packages give as `other`, or in the case of `pause_turn` as `stop`. */
const RAW_ENDINGS: [RegExp, Ending][] = [
  [/^(pause_turn|compaction)$/, 'paused'],
  [/^(stop|eos|eos_token|end_turn|stop_sequence|complete|tool_call|tool_use)$/i, 'stop'],
  [/^(max_tokens|max_output_tokens|model_length|model_context_window_exceeded)$/i, 'length'],
  [/^(sensitive|refusal|safety|content_filtered|image_(prohibited_content|recitation))$/i, 'content-filter'],
];

/** Returns nothing for an answer that the provider did not end in any known way. */
export function endingOf(
  provider: string,
  finishReason: string | undefined,
  raw: string | undefined,
): Ending | undefined {
  // OpenAI's Responses API names a reason only for an incomplete answer, which its package overlooks if that has a call.
  const isIncomplete =
    finishReason === 'tool-calls' && raw !== undefined && /^(openai|azure)\.responses$/.test(provider);
  if (finishReason === 'other' || isIncomplete || raw === 'pause_turn')
    return RAW_ENDINGS.find(([pattern]) => pattern.test(raw ?? ''))?.[1];
  return (['stop', 'length', 'content-filter', 'tool-calls'] as const).find((each) => each === finishReason);
}
