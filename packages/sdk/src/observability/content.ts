import { isSecretKey, redact } from '../protocol/util/redact.js';
import { fieldsOf, toPlainJson } from '../protocol/util/values.js';

// Collectors refuse a whole batch of spans that is too large.
const MAX_TEXT_LENGTH = 8_000;
const MAX_ATTRIBUTE_LENGTH = 32_000;

interface Message {
  role: string;
  content: string | readonly object[];
  finishReason?: string;
}

let chosen: boolean | undefined;

export function setRecordsContent(choice: boolean | undefined): void {
  chosen = choice;
}

/** Whether spans may hold prompts, answers, tools' data and error messages. */
export function recordsContent(): boolean {
  return chosen ?? process.env.OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT?.toLowerCase() === 'true';
}

/** A value as JSON of bounded length, without what looks like a credential. */
export function contentOf(value: unknown): string {
  const json = toJson(value);
  return json.length > MAX_ATTRIBUTE_LENGTH ? toJson(json) : json;
}

/** Messages in the shape of the GenAI conventions: as many of the latest as fit. */
export function messagesOf(messages: readonly Message[]): string {
  const kept: string[] = [];
  let length = 0;
  for (const { role, content, finishReason } of messages.toReversed()) {
    const parts = typeof content === 'string' ? [{ type: 'text', content }] : content.map(partOf);
    let json = toJson({ role, parts, finish_reason: finishReason });
    if (json.length > MAX_ATTRIBUTE_LENGTH)
      json = toJson({ role, parts: [{ type: 'text', content: toJson(parts) }], finish_reason: finishReason });
    length += json.length;
    if (length > MAX_ATTRIBUTE_LENGTH && kept.length > 0) break;
    kept.unshift(json);
  }
  return `[${kept.join(',')}]`;
}

/** Of a file, only its type is kept. */
function partOf(part: object): object {
  const { type, text, toolCallId: id, toolName: name, input, output, mediaType } = fieldsOf(part);
  if (type === 'tool-call') return { type: 'tool_call', id, name, arguments: input };
  if (type === 'tool-result')
    return { type: 'tool_call_response', id, response: fieldsOf(output).value ?? output };
  return { type, content: text, mime_type: mediaType };
}

function toJson(value: unknown): string {
  return JSON.stringify(toPlainJson(value) ?? null, (key, item) => {
    if (typeof item !== 'string') return item;
    if (isSecretKey(key)) return '[redacted]';
    return item.length > MAX_TEXT_LENGTH ? `${redact(item.slice(0, MAX_TEXT_LENGTH))}…` : redact(item);
  });
}
