import type { ModelMessage } from 'ai';
import { type MessagePart, type TranscriptItem, userItem } from '../../protocol/api/messages.js';
import { repairTranscript } from '../../protocol/transcript/repair.js';
import type { Conversation } from '../../protocol/transcript/transcript-change.js';

const summaryItems = (summary: string | undefined): TranscriptItem[] =>
  summary === undefined ? [] : [userItem(`The conversation so far, in summary:\n\n${summary}`)];

function withoutRefusedFiles(item: TranscriptItem): TranscriptItem {
  const { message, isRefused } = item;
  if (!isRefused || message.role !== 'user' || typeof message.content === 'string') return item;
  const note = { type: 'text' as const, text: '[An attached file could not be read.]' };
  const content = message.content.map((part) => (part.type === 'text' ? part : note));
  return { ...item, message: { ...message, content } };
}

/** The messages as this provider can take them. */
export function promptOf({ setup, items }: Conversation, provider?: string): ModelMessage[] {
  return repairTranscript([...summaryItems(setup.summary), ...items.map(withoutRefusedFiles)], provider);
}

/** The old messages as one text, since a provider may refuse calls to tools that the request does not offer. */
export function summaryPromptOf({ setup, first, items }: Conversation, until: number): ModelMessage[] {
  const lines = [...summaryItems(setup.summary), ...items.slice(0, until - first)].map(
    ({ message: { role, content } }) => {
      const parts = typeof content === 'string' ? [content] : content.flatMap((part) => describe(part) ?? []);
      return `${role}: ${parts.join('\n')}`;
    },
  );
  return [{ role: 'user', content: lines.join('\n\n') }];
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
