// Fits messages to a model's known rules. Nothing here loses what a user or a tool has said.
import type { ModelMessage, UserContent } from 'ai';
import { type MessagePart, partsOf, type TranscriptItem } from '../../protocol/api/messages.js';
import { fitName } from '../../protocol/transcript/portable.js';
import { mapParts } from '../../protocol/transcript/repair.js';
import type { Rules } from '../../protocol/transcript/rules.js';
import { type FileLike, isFile, isImage } from './images.js';

export function fit(
  messages: ModelMessage[],
  { checksNames, stringifiesFiles, alternates }: Rules,
): ModelMessage[] {
  const named = checksNames ? messages.map(withFitNames) : messages;
  const shown = stringifiesFiles ? withFilesAfterResults(named) : named;
  return alternates ? alternating(shown) : shown;
}

/** Reasoning that was signed for other instructions, tools or another summary would be refused. */
export function withoutStaleReasoning(item: TranscriptItem, signedFor: string | undefined): TranscriptItem {
  if (!signedFor || (item.signedFor ?? signedFor) === signedFor) return item;
  return { ...item, message: mapParts(item.message, (part) => (part.type === 'reasoning' ? [] : [part])) };
}

/** Gives back the same list if it alternates already. */
export function alternating(messages: ModelMessage[]): ModelMessage[] {
  const fitted: ModelMessage[] = [];
  for (const given of messages) {
    const last = fitted.at(-1);
    const hasBegun = last !== undefined && last.role !== 'system';
    const message: ModelMessage =
      given.role === 'system' && hasBegun ? { role: 'user', content: given.content } : given;
    if (message.role === 'assistant' && !hasBegun) fitted.push({ role: 'user', content: 'Begin.' });
    if (message.role === 'user' && last?.role === 'tool')
      fitted.push({ role: 'assistant', content: 'I have the results.' });
    if (message.role === last?.role && message.role !== 'system') fitted.push(joined(fitted.pop()!, message));
    else fitted.push(message);
  }
  return fitted.length === messages.length && fitted.every((each, index) => each === messages[index])
    ? messages
    : fitted;
}

function joined(first: ModelMessage, second: ModelMessage): ModelMessage {
  const parts = ({ content }: ModelMessage): MessagePart[] =>
    typeof content === 'string' ? [{ type: 'text', text: content }] : content;
  const isText = typeof first.content === 'string' && typeof second.content === 'string';
  const content = isText ? `${first.content}\n\n${second.content}` : [...parts(first), ...parts(second)];
  return { ...first, ...second, content } as ModelMessage;
}

function withFitNames(message: ModelMessage): ModelMessage {
  const isUnfit = (part: MessagePart): part is MessagePart & { toolName: string } =>
    (part.type === 'tool-call'
      ? !part.providerExecuted
      : part.type === 'tool-result' && message.role === 'tool') &&
    'toolName' in part &&
    part.toolName !== fitName(part.toolName);
  if (!partsOf(message).some(isUnfit)) return message;
  return mapParts(message, (part) => [isUnfit(part) ? { ...part, toolName: fitName(part.toolName) } : part]);
}

/** A result keeps its text. Its images follow in a user's message, once all the results of that answer are given. */
function withFilesAfterResults(messages: ModelMessage[]): ModelMessage[] {
  const images: Exclude<UserContent, string> = [];
  function withoutFiles(part: MessagePart): MessagePart[] {
    if (part.type !== 'tool-result' || part.output.type !== 'content' || !part.output.value.some(isFile))
      return [part];
    const texts = part.output.value.map((item) => {
      if (!isFile(item)) return item.type === 'text' ? item.text : '';
      const { data, url, mediaType = 'image' } = item as FileLike;
      if (!isImage(item) || !(data ?? url))
        return `[A file of type ${mediaType}, which this model cannot be shown.]`;
      images.push(
        { type: 'text', text: `An image from ${part.toolName}:` },
        { type: 'file', mediaType, data: (data ?? url) as string },
      );
      return '[An image, which follows.]';
    });
    return [{ ...part, output: { type: 'text', value: texts.join('\n') } }];
  }
  return messages.flatMap((message, index): ModelMessage[] => {
    if (message.role !== 'tool') return [message];
    const results = mapParts(message, withoutFiles);
    const isDue = images.length > 0 && messages[index + 1]?.role !== 'tool';
    return isDue ? [results, { role: 'user', content: images.splice(0) }] : [results];
  });
}
