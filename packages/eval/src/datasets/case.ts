import type { ErrorRecord } from '@perdure/sdk/client';
import { check, fieldsOf } from '@perdure/sdk/internal';

/** Something that a run got from outside, mostly from a tool. An experiment gives the same again. */
export interface RecordedCall {
  /** @default 'tool' */
  kind?: 'tool' | 'exec' | 'ask' | 'send' | 'publish' | 'signal' | 'monitor' | 'connect' | 'sleep';
  name: string;
  /** Left out, the recording fits any input. */
  input?: unknown;
  output?: unknown;
  error?: ErrorRecord;
}

export interface Case {
  /** Unique in its dataset. For a captured run, the run's id. */
  id: string;
  /** The agent or workflow to run, unless the experiment names one. */
  definition?: string;
  /** For an agent, text stands for `{ message }`. */
  input: unknown;
  userId?: string;
  /** What metrics compare the output with. For a captured run, its own output. */
  expected?: unknown;
  /** In the order in which they were made. */
  toolCalls?: RecordedCall[];
  metadata?: Record<string, unknown>;
}

/** A case with no id is known by its place in the dataset, from 1. */
export type NewCase = Omit<Case, 'id'> & { id?: string };

const errorCheck = check.must(
  'an object with a name and a message',
  (value) => typeof fieldsOf(value).name === 'string' && typeof fieldsOf(value).message === 'string',
);

const callCheck = check.shape(
  {
    kind: check.oneOf('tool', 'exec', 'ask', 'send', 'publish', 'signal', 'monitor', 'connect', 'sleep'),
    name: check.text,
    input: check.anything,
    output: check.anything,
    error: errorCheck,
  },
  ['name'],
);

export const caseCheck: check.Check = check.shape({
  id: check.must(
    'text of 1 to 500 characters, with no control characters',
    (value) => typeof value === 'string' && /^[^\p{Cc}\p{Cs}]{1,500}$/u.test(value),
  ),
  definition: check.name,
  input: check.anything,
  userId: check.text,
  expected: check.anything,
  toolCalls: check.listOf(callCheck),
  metadata: check.record,
});
