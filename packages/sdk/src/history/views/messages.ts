import type { ModelMessage } from 'ai';
import { assistantItem, type TranscriptItem } from '../../protocol/api/messages.js';
import { HistoryExpiredError } from '../../protocol/errors/index.js';
import type { ToolResult } from '../../protocol/stored/step-records.js';
import { repairTranscript } from '../../protocol/transcript/repair.js';
import { applyChange, startItems, type Stretch } from '../../protocol/transcript/transcript-change.js';
import type { Entry } from '../decode/entries.js';
import { openedOf, type Snapshot } from '../follow/locate.js';
import { readExecutions } from '../follow/read-executions.js';
import type { Tails } from '../follow/tails.js';
import type { Opened } from '../source/event-payloads.js';
import { foldState } from './state.js';

/** An agent's whole conversation so far, with the messages that compaction summarised. A workflow has none. */
export async function readMessages(tails: Tails, workflowId: string): Promise<ModelMessage[]> {
  return repairTranscript(await readTranscript(tails, workflowId));
}

export async function readTranscript(tails: Tails, workflowId: string): Promise<TranscriptItem[]> {
  const newest = await tails.current<Snapshot>(workflowId, (tail) => tail);
  if (!foldState(newest).isAgent) return [];
  // Only messages that were summarised are missing from the newest execution.
  const isPartial = openedOf(newest).envelope.carried?.checkpoint?.first;
  let transcript: Stretch = { first: 0, items: [] };
  for await (const snapshot of isPartial ? readExecutions(tails, { workflowId }) : [newest]) {
    if (snapshot === 'expired') throw new HistoryExpiredError(workflowId);
    transcript = await foldMessages(transcript, [...snapshot.entries]);
  }
  return transcript.items;
}

/** The conversation that a session's turn went on from, given the execution in which the turn ended. */
export async function messagesBefore({ entries }: Snapshot, turn: number): Promise<ModelMessage[]> {
  const end = entries.findLastIndex((entry) => entry.type === 'run-end' && entry.turn === turn);
  const { items } = await foldMessages({ first: 0, items: [] }, entries.slice(0, end + 1));
  const start = items.findLastIndex((item) => item.turn?.number === turn);
  return repairTranscript(start < 0 ? items : items.slice(0, start));
}

export async function foldMessages(before: Stretch, entries: Entry[]): Promise<Stretch> {
  const { input, envelope } = entries[0] as Opened;
  const results = new Map<string, ToolResult>();
  const held = {
    start: async () => startItems(input, envelope),
    toolResult: async (attemptId: string) => results.get(attemptId)!,
  };
  const at = envelope.carried?.checkpoint?.first ?? 0;
  let transcript = await applyChange(before, { at, add: [{ start: Infinity }] }, held);
  for (const entry of entries) {
    if (entry.type === 'step-end' && entry.attemptId && !entry.outcome.error) {
      results.set(entry.attemptId, entry.outcome.output as ToolResult);
    }
    const change = entry.type === 'messages' ? entry : entry.type === 'attempt-start' && entry.request;
    if (change) transcript = await applyChange(transcript, change, held);
    else if (entry.type === 'answer' && entry.step.kind === 'model')
      transcript.items.push(assistantItem(entry.result));
  }
  return transcript;
}
