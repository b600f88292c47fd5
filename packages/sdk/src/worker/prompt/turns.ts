import { partsOf, type TranscriptItem } from '../../protocol/api/messages.js';
import type { Conversation } from '../../protocol/transcript/transcript-change.js';

/** Messages by their numbers, without the last. */
export interface Range {
  from: number;
  until: number;
}

/** Where a conversation's turns are. A turn begins with a user's message. */
export interface Turns {
  earlier: Range[];
  current: Range;
  /** The number of the message that opened the current turn. It is the summary's, once that covers the message. */
  own: number;
  /** The messages from this one on have never been in a request that was answered. */
  unproven: number;
}

export function turnsOf({ first, items }: Conversation): Turns {
  const end = first + items.length;
  const openers = items.flatMap(({ message, isCorrection }, index) =>
    message.role === 'user' && !isCorrection ? first + index : [],
  );
  const starts = [...new Set([first, ...openers])];
  const turns = starts.map((from, index) => ({ from, until: starts[index + 1] ?? end }));
  return {
    earlier: turns.slice(0, -1),
    current: turns.at(-1)!,
    own: openers.at(-1) ?? first - 1,
    unproven:
      first +
      1 +
      items.findLastIndex(
        ({ message, isFiltered, isFailed }) => message.role === 'assistant' && !isFiltered && !isFailed,
      ),
  };
}

/** Whether a turn has failed since the last answer. 0.1.0 left no mark of that, so two unanswered turns count too. */
export function hasFailedBefore(conversation: Conversation): boolean {
  const { earlier, unproven } = turnsOf(conversation);
  const since = conversation.items.slice(unproven - conversation.first);
  return since.some(({ isFailed }) => isFailed) || earlier.filter(({ until }) => until > unproven).length > 1;
}

/** The earlier turns that a content filter ended: those that it let say nothing, or else all. */
export function filteredTurns(conversation: Conversation, which: 'silenced' | 'all'): Range[] {
  const { first, items } = conversation;
  const isChosen = ({ message, isFiltered }: TranscriptItem): boolean =>
    isFiltered === true &&
    (which === 'all' || !partsOf(message).some((part) => part.type === 'text' && part.text.trim()));
  if (!items.some(isChosen)) return [];
  return turnsOf(conversation).earlier.filter(({ from, until }) =>
    items.slice(from - first, until - first).some(isChosen),
  );
}
