import type { ModelMessage } from 'ai';
import { assistantItem, type TranscriptItem } from '../../protocol/api/messages.js';
import type { ToolResult } from '../../protocol/stored/step-records.js';
import { repairTranscript } from '../../protocol/transcript/repair.js';
import { applyChange, startItems, type Stretch } from '../../protocol/transcript/transcript-change.js';
import type { Entry } from '../decode/entries.js';
import { readUpTo, type Snapshot } from '../follow/locate.js';
import type { Tails } from '../follow/tails.js';
import { firstTry, nextTry } from '../follow/tries.js';
import type { Opened } from '../source/event-payloads.js';
import type { ExecutionAddress } from '../source/history-source.js';
import { foldState } from './state.js';

/** An agent's whole conversation so far, with the messages that compaction summarised. A workflow has none. */
export async function readMessages(tails: Tails, workflowId: string): Promise<ModelMessage[]> {
  return repairTranscript(await readTranscript(tails, workflowId));
}

export async function readTranscript(tails: Tails, workflowId: string): Promise<TranscriptItem[]> {
  const current = await tails.current(workflowId, (tail) => ({
    ...tail.execution,
    entries: [...tail.entries],
    isAgent: foldState(tail).isAgent,
  }));
  if (!current.isAgent) return [];

  let transcript: Stretch = { first: 0, items: [] };
  // Only messages that were summarised are missing from the newest execution.
  const isPartial = (current.entries[0] as Opened).envelope.carried?.checkpoint?.first;
  let execution: ExecutionAddress | undefined = isPartial ? await firstTry(tails, workflowId) : undefined;
  while (execution && execution.executionId !== current.executionId) {
    const { entries }: Snapshot = await readUpTo(tails, execution);
    transcript = await foldMessages(transcript, entries);
    const last = entries.at(-1)!;
    execution =
      last.type === 'continued'
        ? { workflowId, executionId: last.executionId }
        : await nextTry(tails, execution);
  }
  return (await foldMessages(transcript, current.entries)).items;
}

/** The conversation that a session's turn went on from, given the execution in which the turn ended. */
export async function messagesBefore({ entries }: Snapshot, turn: number): Promise<ModelMessage[]> {
  const end = entries.findLastIndex((entry) => entry.type === 'run-end' && entry.turn === turn);
  const { items } = await foldMessages({ first: 0, items: [] }, entries.slice(0, end + 1));
  const start = items.findLastIndex((item) => item.turn?.number === turn);
  return repairTranscript(start < 0 ? items : items.slice(0, start));
}

async function foldMessages(before: Stretch, entries: Entry[]): Promise<Stretch> {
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
