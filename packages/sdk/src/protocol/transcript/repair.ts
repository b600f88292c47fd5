import type { ModelMessage, ToolCallPart, ToolModelMessage } from 'ai';
import { CANCELLED_OUTPUT, type MessagePart, partsOf, type TranscriptItem } from '../api/messages.js';
import { digest } from '../util/digest.js';
import { portable, withAuthorMark, withoutAuthorMark } from './portable.js';
import { rulesOf } from './rules.js';

/** Some providers refuse to go on from an answer that no user message follows. */
const GO_ON: ModelMessage = { role: 'user', content: 'Go on.' };

/**
 * The messages in a form that a provider accepts: none is empty, every call is followed by exactly one
 * result, no result lacks its call, and no two calls share an id. A sound transcript comes back unchanged.
 *
 * @param provider Who will read them. What another provider wrote loses the parts that only it understands.
 * Without one they are for the user, and those with such parts are marked with their author.
 */
export function repairTranscript(
  given: TranscriptItem[],
  provider?: string,
  { ids } = rulesOf(provider),
): ModelMessage[] {
  const repaired: ModelMessage[] = [];
  const usedIds = new Set<string>();
  let openCalls: { originalId: string; call: ToolCallPart }[] = [];
  let foreignAnswer: ModelMessage | undefined;

  function closeCalls(isAnswerNext: boolean): void {
    const content = openCalls.map(({ call: { toolCallId, toolName } }) => ({
      type: 'tool-result' as const,
      toolCallId,
      toolName,
      output: CANCELLED_OUTPUT,
    }));
    if (content.length > 0) repaired.push({ role: 'tool', content });
    openCalls = [];
    if (isAnswerNext && foreignAnswer && repaired.at(-1) === foreignAnswer) repaired.push(GO_ON);
  }

  function openCall(part: ToolCallPart, isForeign: boolean): ToolCallPart {
    const { pattern, make } = ids;
    let toolCallId = part.toolCallId;
    const fits = isForeign ? pattern.test(toolCallId) : Boolean(toolCallId);
    if (!fits || usedIds.has(toolCallId)) toolCallId = make(digest(`${toolCallId}/${usedIds.size}`));
    usedIds.add(toolCallId);
    const call = { ...part, toolCallId, input: part.input ?? {} };
    openCalls.push({ originalId: part.toolCallId, call });
    return call;
  }

  function matchResult(part: ToolModelMessage['content'][number]): ToolModelMessage['content'] {
    if (part.type !== 'tool-result') return [part];
    const index = openCalls.findIndex(({ originalId }) => originalId === part.toolCallId);
    return index < 0 ? [] : [{ ...part, toolCallId: openCalls.splice(index, 1)[0]!.call.toolCallId }];
  }

  const items = given.map(provider === undefined ? withAuthorMark : withoutAuthorMark);
  const isForeign = (item: TranscriptItem): boolean =>
    provider !== undefined && (item.provider ?? provider) !== provider;

  const responses = items
    .flatMap(({ message }) => partsOf(message))
    .filter((part) => part.type === 'tool-approval-response');
  const denials = new Map(
    responses.flatMap(({ approvalId, approved, reason }) =>
      approved ? [] : [[approvalId, reason] as const],
    ),
  );

  for (const item of withoutAbandonedCalls(items, isForeign)) {
    const message = isForeign(item) ? portable(item.message, denials) : item.message;
    if (message.role === 'tool') {
      const content = message.content.flatMap(matchResult);
      if (content.length > 0) repaired.push({ ...message, content });
    } else if (!isEmpty(message)) {
      closeCalls(message.role === 'assistant');
      repaired.push(
        mapParts(message, (part) => [
          part.type === 'tool-call' && !part.providerExecuted ? openCall(part, isForeign(item)) : part,
        ]),
      );
      if (isForeign(item)) foreignAnswer = repaired.at(-1);
    }
  }
  closeCalls(true);
  return repaired;
}

/**
 * Anthropic may give the result of a tool that it runs in its next answer. If a user or another provider
 * speaks first, it never will, and it refuses the call without one.
 */
function withoutAbandonedCalls(
  items: TranscriptItem[],
  isForeign: (item: TranscriptItem) => boolean,
): TranscriptItem[] {
  const lastHandover = items.findLastIndex((item) => item.message.role === 'user' || isForeign(item));
  const parts = items.flatMap(({ message }) => partsOf(message));
  const answered = new Set(parts.flatMap((part) => (part.type === 'tool-result' ? [part.toolCallId] : [])));
  const isAbandoned = (part: MessagePart): boolean =>
    part.type === 'tool-call' && /^(srv|mcp)toolu_/.test(part.toolCallId) && !answered.has(part.toolCallId);
  return items.map((item, index) =>
    index < lastHandover && partsOf(item.message).some(isAbandoned)
      ? { ...item, message: mapParts(item.message, (part) => (isAbandoned(part) ? [] : [part])) }
      : item,
  );
}

export function mapParts(message: ModelMessage, change: (part: MessagePart) => MessagePart[]): ModelMessage {
  if (typeof message.content === 'string') return message;
  return { ...message, content: partsOf(message).flatMap(change) } as ModelMessage;
}

/**
 * Reasoning alone counts as empty: providers refuse it without the text or call that it led to.
 * A system message may be there for its options alone.
 */
function isEmpty({ role, content, providerOptions }: ModelMessage): boolean {
  if (typeof content === 'string') return content.trim() === '' && !(role === 'system' && providerOptions);
  return content.every(
    (part) => part.type === 'reasoning' || (part.type === 'text' && part.text.trim() === ''),
  );
}
