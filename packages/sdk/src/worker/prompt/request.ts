import type { ModelMessage } from 'ai';
import type { Refusal } from '../../protocol/stored/reductions.js';
import type { ModelRequest, ModelResult } from '../../protocol/stored/step-records.js';
import type { Conversation } from '../../protocol/transcript/transcript-change.js';
import type { Refused } from '../models/classify-error.js';
import { climb, promptOn } from './ladder.js';
import type { Reader } from './prompt.js';
import { summaryPromptOf } from './summary.js';
import { hasFailedBefore } from './turns.js';

/** What one attempt sends, and what follows from its outcome. */
export interface Prepared {
  messages: ModelMessage[];
  /** What an answer records of its request. */
  notes: Pick<ModelResult, 'setAside' | 'signedFor' | 'piece'>;
  onRefused(refused: Refused): Refusal | undefined;
}

export function prepare(conversation: Conversation, reader: Reader, request: ModelRequest): Prepared {
  if (request.until === undefined) {
    const { messages, setAside, signedFor } = promptOn(conversation, reader, request);
    return {
      messages,
      notes: { setAside: setAside.length > 0 ? setAside : undefined, signedFor },
      onRefused: (refused) => climb(conversation, reader, request, refused),
    };
  }
  const { messages, until, smallerBytes } = summaryPromptOf(
    conversation,
    reader,
    request.until,
    request.pieceBytes,
  );
  return {
    messages,
    // The next piece is larger, so that one that was made too small by an outage does not set the size for all.
    notes: { piece: { until, bytes: request.pieceBytes && Math.ceil(request.pieceBytes * 1.5) } },
    onRefused({ hint, isSilent }) {
      if (hint === 'filter') return { isFiltered: true };
      return isSilent && !hasFailedBefore(conversation)
        ? undefined
        : { pieceBytes: smallerBytes, isLossy: true };
    },
  };
}
