import type { AgentInput, AgentResult } from '../../protocol/api/agent-io.js';
import type { Unchecked } from '../../protocol/util/values.js';
import type { AgentDefinition } from './agent.js';
import type { WorkflowDefinition } from './workflow.js';

export type Definition = WorkflowDefinition<Unchecked, unknown, Unchecked> | AgentDefinition;

export type InputOf<Of> =
  Of extends WorkflowDefinition<Unchecked, unknown, infer Given>
    ? Given
    : Of extends AgentDefinition
      ? AgentInput
      : unknown;

export type OutputOf<Of> =
  Of extends WorkflowDefinition<Unchecked, infer Output, Unchecked>
    ? Output
    : Of extends AgentDefinition<infer Output>
      ? AgentResult<Output>
      : Unchecked;

/** An argument that may be left out when `undefined` would do. */
export type Optionally<Value> = undefined extends Value ? [value?: Value] : [value: Value];
