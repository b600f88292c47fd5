import type { ModelMessage, ToolCallPart } from 'ai';
import { type MessagePart, partsOf, type ToolOutput, type TranscriptItem } from '../api/messages.js';

/** The most that is kept of the result of a tool that another provider ran. */
const MAX_RESULT_LENGTH = 50_000;

/**
 * Keeps what any provider understands. What a provider-run tool found is kept as text, as is its denial.
 *
 * @param denials The reason for each, by the approval's id.
 */
export function portable(message: ModelMessage, denials: Map<string, string | undefined>): ModelMessage {
  const { role } = message;
  if (typeof message.content === 'string') return message;
  const parts = partsOf(message).flatMap((original): MessagePart[] => {
    const part = { ...original, providerOptions: undefined };
    switch (part.type) {
      case 'text':
        return part.text.trim() ? [part] : [];
      case 'file':
        return [{ type: 'text', text: `[A file of type ${part.mediaType}]` }];
      case 'tool-call': {
        const isObject = typeof part.input === 'object' && !Array.isArray(part.input);
        const input = isObject ? part.input : { input: part.input };
        return part.providerExecuted ? [] : [{ ...part, toolName: fitName(part.toolName), input }];
      }
      case 'tool-result':
        if (role === 'tool') return [{ ...part, toolName: fitName(part.toolName) }];
        return [{ type: 'text', text: `[Result of ${part.toolName}: ${readable(part.output)}]` }];
      case 'tool-approval-request': {
        const call = partsOf(message).find(
          (each): each is ToolCallPart => each.type === 'tool-call' && each.toolCallId === part.toolCallId,
        );
        if (!call?.providerExecuted || !denials.has(part.approvalId)) return [];
        return [
          {
            type: 'text',
            text:
              `[My call of ${call.toolName} was denied. ${denials.get(part.approvalId) ?? ''}`.trim() + ']',
          },
        ];
      }
      default:
        return [];
    }
  });
  // A result must come straight after its call, so no text may follow the calls.
  const isCall = ({ type }: MessagePart): number => Number(type === 'tool-call');
  return { role, content: parts.toSorted((a, b) => isCall(a) - isCall(b)) } as ModelMessage;
}

/**
 * A plain message does not say who wrote it, and a tool that one provider ran makes another refuse the request.
 * So a message with such a tool names its author, in options that no provider is sent.
 */
export function withAuthorMark(item: TranscriptItem): TranscriptItem {
  const { message, provider } = item;
  const isProviderRun = (part: MessagePart): boolean =>
    part.type === 'tool-result'
      ? message.role === 'assistant'
      : 'providerExecuted' in part && Boolean(part.providerExecuted);
  if (provider === undefined || !partsOf(message).some(isProviderRun)) return item;
  return {
    provider,
    message: { ...message, providerOptions: { ...message.providerOptions, perdure: { provider } } },
  };
}

export function withoutAuthorMark(item: TranscriptItem): TranscriptItem {
  const { perdure: mark, ...others } = item.message.providerOptions ?? {};
  if (typeof mark?.provider !== 'string') return item;
  const providerOptions = Object.keys(others).length > 0 ? others : undefined;
  return { provider: mark.provider, message: { ...item.message, providerOptions } };
}

/** A model may have made up a name that its own provider lets pass. */
export const fitName = (name: string): string => name.replace(/[^\w-]/g, '_').slice(0, 64) || 'unnamed';

/** Leaves out what is encrypted or base64, such as a generated image: it would only fill the context. */
export function readable(output: ToolOutput): string {
  const text = JSON.stringify('value' in output ? output.value : output, (key, value) => {
    if (key.startsWith('encrypted')) return undefined;
    if (output.type === 'content' && /^(file|image)/.test(value?.type)) return '[a file]';
    return typeof value === 'string' && value.length > 1_000 && !/[^\w+/=-]/.test(value) ? '[data]' : value;
  });
  return text.length > MAX_RESULT_LENGTH ? `${text.slice(0, MAX_RESULT_LENGTH).toWellFormed()}…` : text;
}
