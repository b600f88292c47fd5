import type { ModelMessage, ToolUIPart, UIMessage } from 'ai';
import { type MessagePart, partsOf, type ToolOutput } from '../../protocol/api/messages.js';
import { toBase64 } from '../../protocol/util/base64.js';
import { fieldsOf, toPlainJson } from '../../protocol/util/values.js';

type UIPart = UIMessage['parts'][number];

/**
 * A transcript, such as `session.messages()` gives, as `useChat` shows it: the answers and tool results that
 * follow a user's message are one message. System messages and provider options are left out.
 */
export function convertToUIMessages(
  messages: readonly ModelMessage[],
  { idPrefix = 'message' }: { idPrefix?: string } = {},
): UIMessage[] {
  const converted: UIMessage[] = [];
  const open = new Map<string, ToolUIPart>();
  for (const [index, message] of messages.entries()) {
    const { role, content } = message;
    if (role === 'system') continue;
    const id = `${idPrefix}-${index}`;
    if (role === 'user' || (role === 'assistant' && converted.at(-1)?.role !== role))
      converted.push({ id, role, parts: [] });
    const parts = converted.at(-1)?.parts ?? [];
    if (role === 'assistant') parts.push({ type: 'step-start' });

    const given: MessagePart[] =
      typeof content === 'string' ? [{ type: 'text', text: content }] : partsOf(message);
    for (const [number, part] of given.entries()) {
      if (part.type === 'tool-call') {
        const call: ToolUIPart = {
          type: `tool-${part.toolName}`,
          toolCallId: `${id}.${number}`,
          state: 'input-available',
          input: toPlainJson(part.input),
          ...(part.providerExecuted && { providerExecuted: true }),
        };
        open.set(part.toolCallId, call);
        parts.push(call);
      } else if (part.type === 'tool-result') {
        const call = open.get(part.toolCallId);
        if (call) Object.assign(call, outcomeOf(part.output, call.toolCallId));
      } else parts.push(...contentOf(part, role === 'assistant'));
    }
  }
  return converted;
}

export function resultOf(
  output: ToolOutput,
): { state: 'output-available'; output: unknown } | { state: 'output-error'; errorText: string } {
  if (output.type === 'execution-denied')
    return { state: 'output-error', errorText: output.reason ?? 'Denied.' };
  if (output.type === 'error-text') return { state: 'output-error', errorText: output.value };
  if (output.type === 'error-json') return { state: 'output-error', errorText: JSON.stringify(output.value) };
  return { state: 'output-available', output: toPlainJson(output.value) };
}

function outcomeOf(output: ToolOutput, id: string): object {
  if (output.type !== 'execution-denied') return resultOf(output);
  const { reason } = output;
  return { state: 'output-denied', approval: { id, approved: false, ...(reason && { reason }) } };
}

function contentOf(part: MessagePart, isAnswer: boolean): UIPart[] {
  if (part.type === 'text' || part.type === 'reasoning') {
    return part.text ? [{ type: part.type, text: part.text, ...(isAnswer && { state: 'done' }) }] : [];
  }
  if (part.type !== 'file' && part.type !== 'image') return [];
  const { mediaType = 'image/*' } = part;
  const url = urlOf(part.type === 'file' ? part.data : part.image, mediaType);
  const filename = part.type === 'file' && part.filename;
  return url ? [{ type: 'file', mediaType, url, ...(filename && { filename }) }] : [];
}

/** A reference to a file that a provider holds has none. */
function urlOf(data: unknown, mediaType: string): string | undefined {
  if (data instanceof URL) return data.href;
  if (typeof data === 'string') return URL.canParse(data) ? data : `data:${mediaType};base64,${data}`;
  if (data instanceof Uint8Array || data instanceof ArrayBuffer)
    return urlOf(toBase64(new Uint8Array(data)), mediaType);
  const tagged = fieldsOf(data);
  if (tagged.type === 'text') return urlOf(Buffer.from(tagged.text as string), mediaType);
  return tagged.type === 'data' || tagged.type === 'url' ? urlOf(tagged[tagged.type], mediaType) : undefined;
}
