export * from '../protocol/index.js';
export type { ModelCallOptions, ModelCallResult, RunMetadata, WorkflowContext } from './define/context.js';
export {
  agent,
  type AgentConfig,
  type AgentDefinition,
  type CompactionOptions,
  type Delegate,
} from './define/agent.js';
export { workflow, type WorkflowDefinition, type WorkflowOptions } from './define/workflow.js';
export type { Definition, InputOf, OutputOf } from './define/definition.js';
export type { Register } from './define/register.js';
export { type Query, query } from './define/query.js';
export {
  type MailboxMessage,
  service,
  type ServiceContext,
  type ServiceDefinition,
} from './define/service.js';
export type {
  ServiceLink,
  SpawnedChild,
  SpawnOptions,
  Subscription,
  SupervisedChild,
  SuperviseOptions,
  Supervisor,
  SupervisorState,
} from './define/system-context.js';
