import type { ModelMessage } from 'ai';
import type { Reduction } from '../../protocol/stored/reductions.js';
import { repairTranscript } from '../../protocol/transcript/repair.js';
import type { Conversation } from '../../protocol/transcript/transcript-change.js';
import { digest } from '../../protocol/util/digest.js';
import type { RegisteredModel } from '../models/model-entry.js';
import { alternating, fit, withoutStaleReasoning } from './fit.js';
import { numbered, reduce } from './reduce.js';
import { filteredTurns, turnsOf } from './turns.js';

/** Whom a prompt is for. */
export type Reader = Pick<RegisteredModel, 'name' | 'modelId' | 'dialect' | 'rules'>;

export interface Prompt {
  messages: ModelMessage[];
  /** What it leaves out that no earlier request did. */
  setAside: Reduction[];
  /** As in `TranscriptItem`. */
  signedFor?: string;
}

/** A reduction holds for a model as long as its name stands for the same one. */
export const keyOf = ({ name, modelId }: Reader): string => `${name} ${modelId}`;

/** The whole conversation, for a tool. */
export function messagesOf(conversation: Conversation): ModelMessage[] {
  return repairTranscript(numbered(conversation).map(({ item }) => item));
}

/** The messages as this model can take them: without what is set aside, and fitted to its rules. */
export function promptOf(conversation: Conversation, reader: Reader, tried: Reduction[] = []): Prompt {
  const { rules, dialect } = reader;
  const { instructions, tools, summary, setAside = [] } = conversation.setup;
  const kept = setAside.filter(({ model }) => model === undefined || model === keyOf(reader));
  const reductions = [...kept, ...tried];
  const { entries, applied } = reduce(numbered(conversation), reductions, rules);
  const signedFor = rules.bindsReasoning && digest(JSON.stringify([instructions, tools, summary]));
  const items = entries.map(({ item }) => withoutStaleReasoning(item, signedFor));
  const fitted = fit(repairTranscript(items, dialect, rules), rules);
  const roles = reductions.find(({ type }) => type === 'roles');
  const messages = roles ? alternating(fitted) : fitted;
  if (roles && messages !== fitted) applied.set(roles, roles);
  return { messages, signedFor, setAside: tried.flatMap((each) => applied.get(each) ?? []) };
}

/** What an agent's request leaves out from the start, because it is known to be refused. A user's new message stays whole. */
export function foreseen(conversation: Conversation, reader: Reader): Reduction[] {
  const { first, items } = conversation;
  const { own, current } = turnsOf(conversation);
  const model = keyOf(reader);
  const others = [
    { from: first, until: own },
    { from: own + 1, until: current.until },
  ];
  return [
    ...filteredTurns(conversation, 'silenced').map((turn): Reduction => ({
      type: 'turns',
      ...turn,
      keeps: 'reasons',
    })),
    ...(reader.rules.images
      ? others.map((range): Reduction => ({ type: 'files', ...range, only: 'unfit', model }))
      : []),
    ...items.flatMap(({ isRefused }, index): Reduction[] =>
      isRefused && first + index !== own
        ? [{ type: 'files', from: first + index, until: first + index + 1 }]
        : [],
    ),
  ];
}
