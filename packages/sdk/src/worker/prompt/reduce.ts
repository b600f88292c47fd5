// Leaves out of a conversation what a provider has refused. No reduction touches instructions, hides a denial, or hides that a tool ran.
import type { ModelMessage, ToolResultPart } from 'ai';
import {
  type MessagePart,
  partsOf,
  type ToolOutput,
  type TranscriptItem,
  userItem,
} from '../../protocol/api/messages.js';
import type { Reduction } from '../../protocol/stored/reductions.js';
import { readable } from '../../protocol/transcript/portable.js';
import type { Rules } from '../../protocol/transcript/rules.js';
import type { Conversation } from '../../protocol/transcript/transcript-change.js';
import { breaksRules, type FileLike, isFile, urlOf } from './images.js';

export interface Numbered {
  number: number;
  item: TranscriptItem;
  isSummary?: boolean;
}

/** No model has this dialect, so what it is said to have written loses all that only its provider understands. */
const NO_PROVIDER = 'none';

const FILE_NOTE = { type: 'text' as const, text: '[An attached file could not be read.]' };

/** What a note repeats of a call's input or of a denial's reason. */
const NOTED_BYTES = 300;

/** The messages that a model is still sent, after the summary of the earlier ones. */
export function numbered({ setup: { summary }, first, items }: Conversation): Numbered[] {
  const earlier =
    summary === undefined ? [] : [userItem(`The conversation so far, in summary:\n\n${summary}`)];
  return [...earlier, ...items].map((item, index) => ({
    number: first - earlier.length + index,
    item,
    isSummary: index < earlier.length,
  }));
}

/** @returns With those of the reductions that changed anything, each narrowed to the messages that it changed. */
export function reduce(
  given: Numbered[],
  reductions: Reduction[],
  rules: Rules,
): { entries: Numbered[]; applied: Map<Reduction, Reduction> } {
  const applied = new Map<Reduction, Reduction>();
  const entries: Numbered[] = [];
  /** Of the stretch that is being left out. */
  let gap: { number: number; acts: string[] } | undefined;
  function closeGap(): void {
    if (gap?.acts.length) {
      const told: TranscriptItem = { message: { role: 'assistant', content: gap.acts.join('\n') } };
      for (const item of [userItem('[Part of the conversation is left out here.]'), told])
        entries.push({ number: gap.number, item });
    }
    gap = undefined;
  }

  for (const [index, { number, item, isSummary }] of given.entries()) {
    const covering =
      item.message.role === 'system'
        ? []
        : reductions.filter(({ from, until }) => from <= number && number < until);
    const note = (reduction: Reduction): void =>
      void applied.set(reduction, {
        ...reduction,
        from: applied.get(reduction)?.from ?? number,
        until: number + 1,
      });
    const [omission] = covering
      .filter(({ type }) => type === 'turns')
      .sort((a, b) => KEEPS.indexOf(a.keeps) - KEEPS.indexOf(b.keeps));
    if (omission) {
      note(omission);
      (gap ??= { number, acts: [] }).acts.push(
        ...actsOf(item.message, given[index - 1]?.item.message, omission.keeps),
      );
      if (isSummary) gap.acts.push('Tools may have run or been denied in it, and I no longer know which.');
      continue;
    }
    closeGap();
    let reduced = item;
    for (const reduction of covering) {
      const before = reduced;
      reduced = reduceItem(before, reduction, rules);
      if (reduced !== before) note(reduction);
    }
    entries.push({ number, item: reduced });
  }
  closeGap();
  return { entries, applied };
}

/** From the least to the most. */
const KEEPS: Reduction['keeps'][] = [undefined, 'reasons', 'inputs'];

/** The start and the end of a text that is longer than that, with a note between them. */
export function clip(text: string, maxBytes: number): string {
  const bytes = Buffer.byteLength(text);
  if (bytes <= maxBytes) return text;
  const third = Math.floor((text.length * maxBytes) / bytes / 3);
  const note = `[… ${text.length - 3 * third} characters are left out here, because the text is too long …]`;
  return `${text.slice(0, 2 * third)}\n${note}\n${text.slice(text.length - third)}`.toWellFormed();
}

/** The texts of a message that can be clipped. */
export function textsOf(message: ModelMessage): string[] {
  const texts: string[] = [];
  if (message.role !== 'system') mapTexts(message, (text) => (texts.push(text), text));
  return texts;
}

/** Gives back the same item if the reduction does not concern it. */
function reduceItem(item: TranscriptItem, reduction: Reduction, rules: Rules): TranscriptItem {
  if (reduction.type === 'provider-data')
    return item.provider !== NO_PROVIDER && item.message.role !== 'user'
      ? { ...item, provider: NO_PROVIDER }
      : item;
  const message = reduceMessage(item.message, reduction, rules);
  return message === item.message ? item : { ...item, message };
}

function reduceMessage(
  message: ModelMessage,
  { type, maxBytes, only, url, keeps }: Reduction,
  rules: Rules,
): ModelMessage {
  if (type === 'long-text') return mapTexts(message, (text) => clip(text, maxBytes!));
  if (type === 'calls') return asText(message, keeps);
  if (type === 'results') return message.role === 'tool' ? mapOutputs(message, withheld) : message;
  if (type !== 'files') return message;
  function isChosen(file: FileLike): boolean {
    if (url) return urlOf(file) === url;
    return only === 'urls' ? urlOf(file) !== undefined : only !== 'unfit' || breaksRules(file, rules);
  }
  const withNotes = <Part extends { type: string }>(parts: Part[]): (Part | typeof FILE_NOTE)[] =>
    mapIfAny<Part | typeof FILE_NOTE>(parts, (part) => (isFile(part) && isChosen(part) ? FILE_NOTE : part));
  return mapOutputs(withParts(message, withNotes), (output) =>
    output.type === 'content' ? changed(output, 'value', withNotes(output.value)) : output,
  );
}

function withheld(output: ToolOutput): ToolOutput {
  const value = `[The tool ${outcomeOf(output)}. Its result is left out, because the model's provider refused it.]`;
  if (output.type === 'execution-denied' || ('value' in output && output.value === value)) return output;
  return { type: output.type.startsWith('error') ? 'error-text' : 'text', value };
}

function asText(message: ModelMessage, keeps: Reduction['keeps']): ModelMessage {
  const told = withParts(message, (parts) =>
    mapIfAny(parts, (part): MessagePart => {
      if (!part.type.startsWith('tool-')) return part;
      if (part.type === 'tool-call') return { type: 'text', text: `[I called ${callText(part, keeps)}.]` };
      if (part.type !== 'tool-result')
        return { type: 'text', text: approvalText(part) ?? '[An approval was asked for.]' };
      const { toolName, output } = part;
      return {
        type: 'text',
        text: `[${toolName} ${outcomeOf(output, 'reasons')}${output.type === 'execution-denied' ? '.' : `: ${readable(output)}`}]`,
      };
    }),
  );
  return told.role === 'tool' ? ({ role: 'user', content: told.content } as unknown as ModelMessage) : told;
}

/** What the results in a message say of the tools, without the results themselves. */
function actsOf(
  message: ModelMessage,
  before: ModelMessage | undefined,
  keeps: Reduction['keeps'],
): string[] {
  const calls = [message, before].flatMap((each) => (each ? partsOf(each) : []));
  return partsOf(message).flatMap((part) => {
    if (part.type !== 'tool-result') return approvalText(part) ?? [];
    const call = calls.find((each) => each.type === 'tool-call' && each.toolCallId === part.toolCallId);
    return `I called ${callText({ ...call, toolName: part.toolName }, keeps)}, and it ${outcomeOf(part.output, keeps)}.`;
  });
}

const callText = (
  { toolName, input }: { toolName: string; input?: unknown },
  keeps: Reduction['keeps'],
): string =>
  keeps === 'inputs' ? `${toolName} with ${clip(JSON.stringify(input ?? {}), NOTED_BYTES)}` : toolName;

const approvalText = (part: MessagePart): string | undefined =>
  part.type === 'tool-approval-response'
    ? `[A call was ${part.approved ? 'approved' : 'denied'}.]`
    : undefined;

function outcomeOf(output: ToolOutput, keeps?: Reduction['keeps']): string {
  if (output.type === 'execution-denied')
    return keeps && output.reason ? `was denied (${clip(output.reason, NOTED_BYTES)})` : 'was denied';
  return output.type.startsWith('error') ? 'ended with an error, and may have acted' : 'ran';
}

function mapTexts(message: ModelMessage, change: (text: string) => string): ModelMessage {
  if (typeof message.content === 'string') return changed(message, 'content', change(message.content));
  const inParts = <Part extends { type: string }>(parts: Part[]): Part[] =>
    mapIfAny(parts, (part) => {
      if (part.type === 'text') return changed(part, 'text', change((part as Part & { text: string }).text));
      const { type, input, providerExecuted } = part as {
        type: string;
        input?: unknown;
        providerExecuted?: boolean;
      };
      if (type !== 'tool-call' || providerExecuted) return part;
      const json = JSON.stringify(input ?? {});
      const text = change(json);
      return text === json ? part : { ...part, input: { text } };
    });
  const reduced = withParts(message, inParts);
  // The result of a tool that a provider ran must keep its form.
  if (message.role !== 'tool') return reduced;
  return mapOutputs(reduced, (output) => {
    if (output.type === 'execution-denied')
      return output.reason ? changed(output, 'reason', change(output.reason)) : output;
    if (output.type === 'content') return changed(output, 'value', inParts(output.value));
    const whole = output.type.endsWith('text')
      ? (output.value as string)
      : JSON.stringify(output.value ?? null);
    const value = change(whole);
    return value === whole
      ? output
      : { type: output.type.startsWith('error') ? 'error-text' : 'text', value };
  });
}

// Each of these gives back what it was given if nothing in it changes.

const changed = <Value extends object>(value: Value, key: string, field: unknown): Value =>
  (value as Record<string, unknown>)[key] === field ? value : { ...value, [key]: field };

function mapIfAny<Item>(items: Item[], change: (item: Item) => Item): Item[] {
  const mapped = items.map(change);
  return mapped.some((each, index) => each !== items[index]) ? mapped : items;
}

const withParts = (message: ModelMessage, change: (parts: MessagePart[]) => MessagePart[]): ModelMessage =>
  typeof message.content === 'string' ? message : changed(message, 'content', change(message.content));

const mapOutputs = (
  message: ModelMessage,
  change: (output: ToolResultPart['output']) => ToolOutput,
): ModelMessage =>
  withParts(message, (parts) =>
    mapIfAny(parts, (part) =>
      part.type === 'tool-result' ? changed(part, 'output', change(part.output)) : part,
    ),
  );
