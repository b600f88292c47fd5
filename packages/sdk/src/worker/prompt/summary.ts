import type { ModelMessage } from 'ai';
import { answersEarlierCall, type MessagePart } from '../../protocol/api/messages.js';
import type { CallSettings } from '../../protocol/api/settings.js';
import type { Conversation } from '../../protocol/transcript/transcript-change.js';
import { foreseen, type Reader } from './prompt.js';
import { clip, type Numbered, numbered, reduce } from './reduce.js';

/** A summariser that refuses this little would refuse anything. */
const MIN_PIECE_BYTES = 400;

/** The summary so far holds all that came before, so a small piece is no reason to clip it. */
const MIN_SUMMARY_BYTES = 20_000;

/**
 * The provider options that give a model tools or an earlier conversation, or shape its answer. They may not suit the
 * summariser. Every other option is passed on, since it may say where the conversation is allowed to go.
 */
const NOT_FOR_SUMMARIES =
  /^(mcp_?servers|container|context_?management|previous_?(response|interaction)_?id|conversation(_?id)?|instructions|cached_?content|prediction|response_?(modalities|format)|logit_?bias|(parallel|max)_?tool_?calls|(allowed|disable_?parallel)_?tool(s|_?use)|tool_?choice|thinking(_?config)?|effort|reasoning(_?(effort|summary|config))?|text_?verbosity|max_?completion_?tokens)$/i;

export interface SummaryPrompt {
  messages: ModelMessage[];
  /** The number of the first message that it does not hold. */
  until: number;
  /** How much to send next, should this be refused. */
  smallerBytes?: number;
}

export function summarySettingsOf({
  providerOptions,
  headers,
  timeout,
  idleTimeout,
}: CallSettings = {}): CallSettings {
  const passed = Object.entries(providerOptions ?? {}).map(([provider, options]) => [
    provider,
    Object.fromEntries(Object.entries(options).filter(([key]) => !NOT_FOR_SUMMARIES.test(key))),
  ]);
  return { providerOptions: providerOptions && Object.fromEntries(passed), headers, timeout, idleTimeout };
}

/**
 * The oldest messages as one text, since a provider may refuse calls to tools that the request does not offer.
 * It lacks what any model has refused. If the first exchange alone is larger than a piece, it is clipped.
 */
export function summaryPromptOf(
  conversation: Conversation,
  reader: Reader,
  end: number,
  pieceBytes = Infinity,
): SummaryPrompt {
  const { first, setup } = conversation;
  const reductions = [...(setup.setAside ?? []), ...foreseen(conversation, reader)].filter(
    ({ type }) => type !== 'calls',
  );
  const { entries } = reduce(
    numbered(conversation).filter(({ number }) => number < end),
    reductions,
    reader.rules,
  );
  const lines = entries.map(lineOf);

  let [count, until, bytes] = [entries.length, end, 0];
  for (const [index, { number, item }] of entries.entries()) {
    if (number < first) continue;
    const isCut = bytes > 0 && number > entries[index - 1]!.number && !answersEarlierCall(item);
    if (isCut) [count, until] = [index, number];
    const isOver = (bytes += Buffer.byteLength(lines[index]!)) > pieceBytes;
    if (isOver && until < end) break;
    if (index === entries.length - 1) [count, until] = [entries.length, end];
  }
  const own = lines.slice(0, count).filter((_, index) => entries[index]!.number >= first);
  const earlier = lines
    .slice(0, count - own.length)
    .map((line) => clip(line, Math.max(pieceBytes, MIN_SUMMARY_BYTES)));
  const sizeOf = (texts: string[]): number => Buffer.byteLength(texts.join(''));
  const piece = sizeOf(own) > pieceBytes ? own.map((line) => clip(line, pieceBytes / own.length)) : own;
  const half = Math.floor(Math.min(sizeOf(piece), pieceBytes) / 2);
  const content = [...earlier, ...piece].join('\n\n') || 'Nothing has been said.';
  return {
    messages: [{ role: 'user', content }],
    until,
    smallerBytes: half >= MIN_PIECE_BYTES ? half : undefined,
  };
}

function lineOf({ item: { message } }: Numbered): string {
  const { role, content } = message;
  const parts = typeof content === 'string' ? [content] : content.flatMap((part) => describe(part) ?? []);
  return `${role}: ${parts.join('\n')}`;
}

function describe(part: MessagePart): string | undefined {
  switch (part.type) {
    case 'text':
      return part.text;
    case 'tool-call':
      return `[calls ${part.toolName} with ${JSON.stringify(part.input)}]`;
    case 'tool-result': {
      const { output } = part;
      if (output.type !== 'content') return `[${part.toolName} gave ${JSON.stringify(output)}]`;
      return `[${part.toolName} gave ${output.value.map((item) => (item.type === 'text' ? item.text : '[a file]')).join(' ')}]`;
    }
    case 'file':
    case 'image':
      return '[a file]';
    default:
      return undefined;
  }
}
