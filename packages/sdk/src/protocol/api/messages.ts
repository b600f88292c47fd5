import type { AssistantContent, ModelMessage, ProviderMetadata, ToolResultPart, UserContent } from 'ai';
import { toBase64 } from '../util/base64.js';
import { tagOf, toPlainJson } from '../util/values.js';

/** A tool's result in the form that a model is given. */
export type ToolOutput = ToolResultPart['output'];

export type MessagePart = Exclude<ModelMessage['content'], string>[number];

/** One message of a conversation. */
export interface TranscriptItem {
  message: ModelMessage;
  /** The provider that wrote it. Another provider is not sent the parts that only this one understands. */
  provider?: string;
  /** Set on the message that opens a session's turn. */
  turn?: { number: number; messageId: string };
  /** Set by 0.1.0 if a provider refused the request that ended with it. A model is sent a note in place of its files. */
isRefused?: true;
/** Set on an answer that a content filter ended. An empty one also stands for a filter's refusal. */
isFiltered?: true;
/** Set on an empty answer that stands for any other failure of the model. */
isFailed?: true;
/** Set on a user's message that Perdure wrote, and that so opens no turn. */
isCorrection?: true;
/** A digest of the instructions, tools and summary that its reasoning is bound to. */
signedFor?: string;
}

/** One part of a model's answer, with all that the provider attached to it. */
export type AnswerPart = { providerMetadata?: ProviderMetadata } & (
  | { type: 'text' | 'reasoning'; text: string }
  | { type: 'file' | 'reasoning-file'; data: string; mediaType: string }
  | { type: 'custom'; kind: `${string}.${string}` }
  | { type: 'source'; sourceType: 'url'; id: string; url: string; title?: string }
  | {
      type: 'source';
      sourceType: 'document';
      id: string;
      mediaType: string;
      title: string;
      filename?: string;
    }
  | { type: 'tool-call'; toolCallId: string; toolName: string; input: unknown; providerExecuted?: boolean }
  | { type: 'tool-result'; toolCallId: string; toolName: string; output: ToolOutput }
  | { type: 'tool-approval-request'; approvalId: string; toolCallId: string }
);

/** What a call that the model made came to: its result, or the response to a provider's request for approval. */
export type CallOutcome = { output: ToolOutput } | { approved: boolean; reason?: string };

export function textOf(content: AnswerPart[]): string {
  return content.map((part) => (part.type === 'text' ? part.text : '')).join('');
}

export function partsOf({ content }: ModelMessage): MessagePart[] {
  return typeof content === 'string' ? [] : content;
}

export function userItem(content: UserContent): TranscriptItem {
  return { message: { role: 'user', content } };
}

/** The answer as the next request returns it: every part but the sources, which no provider takes back. */
export function assistantItem({
  content, provider, finishReason, signedFor }: { content: AnswerPart[]; provider: string; finishReason?: string; signedFor?: string }): TranscriptItem {
  const parts = content
    .filter(
      (part) => part.type !== 'source' && !(part.type === 'text' && !part.text && !part.providerMetadata),
    )
    .map(({ providerMetadata, ...part }) =>
      providerMetadata ? { ...part, providerOptions: providerMetadata } : part,
    );
  return { message: { role: 'assistant', content: parts as AssistantContent }, provider, ...(finishReason === 'content-filter' && { isFiltered: true }), ...(signedFor && { signedFor }) };
}

/** The message that answers an assistant's calls, given the outcome of each in order. */
export function resultsItem({ message, provider }: TranscriptItem, outcomes: CallOutcome[]): TranscriptItem {
  const asked = partsOf(message).filter(
    (part) => (part.type === 'tool-call' && !part.providerExecuted) || part.type === 'tool-approval-request',
  );
  const content = asked.flatMap((part, index): Extract<ModelMessage, { role: 'tool' }>['content'] => {
    const outcome = outcomes[index]!;
    if (part.type === 'tool-approval-request' && 'approved' in outcome) {
      return [
        { type: 'tool-approval-response', approvalId: part.approvalId, providerExecuted: true, ...outcome },
      ];
    }
    if (part.type !== 'tool-call' || !('output' in outcome)) return [];
    const { toolCallId, toolName, providerOptions } = part;
    return [
      { type: 'tool-result', toolCallId, toolName, ...outcome, ...(providerOptions && { providerOptions }) },
    ];
  });
  return { message: { role: 'tool', content }, provider };
}

/** Besides a tool's message, an answer may hold the result of a call that its provider made in the one before. */
export function answersEarlierCall({ message }: TranscriptItem): boolean {
  const parts = partsOf(message);
  const calls = parts.flatMap((part) => (part.type === 'tool-call' ? [part.toolCallId] : []));
  return (
    message.role === 'tool' ||
    parts.some((part) => part.type === 'tool-result' && !calls.includes(part.toolCallId))
  );
}

const FILE_SIGNATURES: [RegExp, string][] = [
  [/^.PNG/s, 'image/png'],
  [/^\xff\xd8\xff/, 'image/jpeg'],
  [/^GIF8/, 'image/gif'],
  [/^RIFF.{4}WEBP/s, 'image/webp'],
  [/^%PDF-/, 'application/pdf'],
];

/** How a model sees the output of a tool that has no `toModelOutput`. */
export function toToolOutput(output: unknown): ToolOutput {
  if (typeof output === 'string') return { type: 'text', value: output };
  if (tagOf(output) === 'Uint8Array') {
    const bytes = output as Uint8Array;
    const head = String.fromCharCode(...bytes.subarray(0, 12));
    const mediaType = FILE_SIGNATURES.find(([signature]) => signature.test(head))?.[1];
    // As base64: an API that takes no files in results is sent this as JSON, where bytes take ten times the room.
    if (mediaType)
      return {
        type: 'content',
        value: [{ type: 'file', mediaType, data: { type: 'data', data: toBase64(bytes) } }],
      };
  }
  return { type: 'json', value: toPlainJson(output) };
}

export const CANCELLED_OUTPUT: ToolOutput = {
  type: 'error-text',
  value: 'The call was cancelled before it finished, and has no result.',
};

const CHARACTERS_PER_TOKEN = 4;
const TOKENS_PER_FILE = 1_000;

/** A rough count, for when the provider gives none. */
export function estimateTokens(value: unknown): number {
  if (typeof value === 'string') return Math.ceil(value.length / CHARACTERS_PER_TOKEN);
  if (typeof value !== 'object' || value === null) return value === undefined ? 0 : 1;
  const { type } = value as { type?: unknown };
  if (typeof type === 'string' && /^(reasoning-)?(file|image)/.test(type)) return TOKENS_PER_FILE;
  return Object.values(value).reduce((sum: number, item) => sum + estimateTokens(item), 0);
}
