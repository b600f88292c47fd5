import { resultsItem, type ToolOutput, toToolOutput, type TranscriptItem } from '../api/messages.js';
import type { ToolResult, TranscriptChange } from '../stored/step-records.js';

/** A stretch of a conversation. */
export interface Stretch {
  /** The number of the first of `items`. */
  first: number;
  items: TranscriptItem[];
}

/** Looks up what a change names and does not spell out. */
export interface HeldMessages {
  start(): Promise<TranscriptItem[]>;
  toolResult(attemptId: string): Promise<ToolResult>;
}

export function modelOutputOf({ output, modelOutput }: ToolResult): ToolOutput {
  return modelOutput ?? toToolOutput(output);
}

export async function applyChange(
  before: Stretch | undefined,
  { at, add }: TranscriptChange,
  held: HeldMessages,
): Promise<Stretch> {
  const items = before?.items.slice(0, at - before.first) ?? [];
  for (const entry of add) {
    if ('item' in entry) items.push(entry.item);
    else if ('start' in entry)
      for (const item of (await held.start()).slice(0, entry.start)) items.push(item);
    else {
      const outcomes = [];
      for (const result of entry.results) {
        outcomes.push(
          typeof result === 'string' ? { output: modelOutputOf(await held.toolResult(result)) } : result,
        );
      }
      items.push(resultsItem(items.at(-1)!, outcomes));
    }
  }
  return { first: before?.first ?? at, items };
}
