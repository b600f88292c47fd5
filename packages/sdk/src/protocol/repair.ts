import type { ModelMessage, ToolCallPart, ToolModelMessage } from 'ai';
import { digest } from './ids.js';
import { CANCELLED_OUTPUT, type TranscriptItem } from './messages.js';

type Part = Exclude<ModelMessage['content'], string>[number];

/**
 * The messages in a form that a provider accepts: none is empty, every call is followed by exactly one
 * result, no result lacks its call, and no two calls share an id. A sound transcript comes back unchanged.
 *
 * @param provider Who will read them. What another provider wrote loses the parts that only it understands.
 */
export function repairTranscript(items: TranscriptItem[], provider?: string): ModelMessage[] {
  const repaired: ModelMessage[] = [];
  const usedIds = new Set<string>();
  let openCalls: { originalId: string; call: ToolCallPart }[] = [];
  let results: ToolModelMessage | undefined;

  function closeCalls(): void {
    const cancelled = openCalls.map(({ call: { toolCallId, toolName } }) => ({
      type: 'tool-result' as const,
      toolCallId,
      toolName,
      output: CANCELLED_OUTPUT,
    }));
    const content = [...(results?.content ?? []), ...cancelled];
    if (content.length > 0) repaired.push({ ...results, role: 'tool', content });
    openCalls = [];
    results = undefined;
  }

  function openCall(part: ToolCallPart, isForeign: boolean): ToolCallPart {
    let toolCallId = part.toolCallId;
    const fits = isForeign ? /^[\w-]{1,40}$/.test(toolCallId) : Boolean(toolCallId);
    if (!fits || usedIds.has(toolCallId)) toolCallId = `call_${digest(`${toolCallId}/${usedIds.size}`)}`;
    usedIds.add(toolCallId);
    const isObject = typeof part.input === 'object' && part.input !== null;
    const call = {
      ...part,
      toolCallId,
      input: isObject || !isForeign ? (part.input ?? {}) : { input: part.input },
    };
    openCalls.push({ originalId: part.toolCallId, call });
    return call;
  }

  function matchResult(part: ToolModelMessage['content'][number]): ToolModelMessage['content'] {
    if (part.type !== 'tool-result') return [part];
    const index = openCalls.findIndex(({ originalId }) => originalId === part.toolCallId);
    return index < 0 ? [] : [{ ...part, toolCallId: openCalls.splice(index, 1)[0]!.call.toolCallId }];
  }

  for (const item of items) {
    const isForeign = provider !== undefined && (item.provider ?? provider) !== provider;
    const message = isForeign ? portable(item.message) : item.message;
    if (message.role === 'tool') {
      results = {
        ...message,
        content: [...(results?.content ?? []), ...message.content.flatMap(matchResult)],
      };
    } else if (!isEmpty(message)) {
      closeCalls();
      if (message.role !== 'assistant' || typeof message.content === 'string') repaired.push(message);
      else {
        const content = message.content.map((part) =>
          part.type === 'tool-call' && !part.providerExecuted ? openCall(part, isForeign) : part,
        );
        repaired.push({ ...message, content });
      }
    }
  }
  closeCalls();
  return repaired;
}

/** Reasoning alone counts as empty: providers refuse it without the text or call that it led to. */
function isEmpty({ content }: ModelMessage): boolean {
  if (typeof content === 'string') return content.trim() === '';
  return content.every(
    (part) => part.type === 'reasoning' || (part.type === 'text' && part.text.trim() === ''),
  );
}

/** Keeps what any provider understands. What a provider-run tool found is kept as text. */
function portable(message: ModelMessage): ModelMessage {
  if (typeof message.content === 'string') return message;
  const content = (message.content as Part[]).flatMap((original): Part[] => {
    const part = { ...original, providerOptions: undefined };
    if (part.type === 'text') return part.text ? [part] : [];
    if (part.type === 'tool-call') return part.providerExecuted ? [] : [part];
    if (part.type !== 'tool-result') return [];
    if (message.role === 'tool') return [part];
    const found = JSON.stringify(part.output, (key, value) =>
      key.startsWith('encrypted') ? undefined : value,
    );
    return [{ type: 'text', text: `[Result of ${part.toolName}: ${found}]` }];
  });
  return { role: message.role, content } as ModelMessage;
}
