import type { ModelMessage, UserContent } from 'ai';
import { anything, type Check, listOf, must, shape, text } from '../util/checks.js';
import type { Usage } from './usage.js';
import { fieldsOf } from '../util/values.js';

export interface AgentInput {
  /** Text, or AI SDK content parts. */
  message: UserContent;
  /** The conversation before `message`. In a session it replaces the session's own. */
  messages?: ModelMessage[];
  /** What tools read as `call.state`. In a session it replaces the session's own. */
  state?: unknown;
  /** Handed to the agent's factory and its tools. In a run that has a user already, it must name that user. */
  userId?: string;
}

export interface AgentResult<Output = unknown> {
  /** The text of the last answer. */
  reply: string;
  /** The validated answer of an agent that has an `output` schema, if it ended with `stop`. */
  output?: Output;
  finishReason: 'stop' | 'max-steps' | 'length' | 'content-filter';
  /** The model calls that the agent made itself, not counting retries. */
  steps: number;
  /** Delegates and failed attempts included. */
  usage: Usage;
  costUsd: number;
}

const isContent = (value: unknown): boolean =>
  typeof value === 'string' ||
  (Array.isArray(value) && value.every((part) => typeof part?.type === 'string'));

export const promptCheck = must(
  'text or content parts, and not empty',
  (value) => isContent(value) && (typeof value === 'string' ? value.trim() : (value as unknown[])).length > 0,
);

export const messagesCheck = listOf(
  must('a message with a role (user, assistant, tool or system) and content', (value) => {
    const { role, content } = fieldsOf(value);
    const roles =
      typeof content === 'string' ? ['user', 'assistant', 'system'] : ['user', 'assistant', 'tool'];
    return roles.includes(role as string) && isContent(content);
  }),
);

export const agentInputCheck: Check = shape(
  { message: promptCheck, messages: messagesCheck, state: anything, userId: text },
  ['message'],
);

/** Input often comes from outside, so it cannot make a user's run act as another. */
export function namesOtherUser(input: unknown, userId: string | undefined): boolean {
  return userId !== undefined && (fieldsOf(input).userId ?? userId) !== userId;
}

export function inputCheckFor(userId: string | undefined): Check {
  return (input) =>
    namesOtherUser(input, userId)
      ? [{ path: 'userId', message: "must be the run's own, or left out" }]
      : agentInputCheck(input);
}

