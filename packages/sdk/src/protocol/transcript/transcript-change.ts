import type { AgentInput } from '../api/agent-io.js';
import {
  resultsItem,
  type ToolOutput,
  toToolOutput,
  type TranscriptItem,
  userItem,
} from '../api/messages.js';
import type { Envelope } from '../stored/run-records.js';
import type { CallSetup, ToolResult, TranscriptChange } from '../stored/step-records.js';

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

/** The messages that an agent's execution starts with. */
export function startItems(input: unknown, { carried, host }: Envelope): TranscriptItem[] {
  if (carried?.checkpoint || host) return carried?.checkpoint?.items ?? [];
  const { message, messages = [] } = input as AgentInput;
  return [...messages.map((earlier) => ({ message: earlier })), userItem(message)];
}

/** All that a model is sent. */
export interface Conversation extends Stretch {
  setup: CallSetup;
}
