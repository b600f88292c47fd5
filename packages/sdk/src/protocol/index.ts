// What every entry point gives its users.
export type { AgentInput, AgentResult } from './api/agent-io.js';
export type { Duration } from './util/duration.js';
export type { PendingApproval, RunEvent, RunState, RunStatus, StepInfo, StepKind } from './api/events.js';
export type { Artifact, ExecOptions, ExecResult } from './api/exec.js';
export type { AnswerPart } from './api/messages.js';
export { nonRetryable } from './api/non-retryable.js';
export type { RetryOptions } from './api/retry.js';
export type { Schema } from './util/schema.js';
export type { SearchAttributes, SearchAttributeValue } from './api/search-attributes.js';
export type { CallSettings } from './api/settings.js';
export type { Usage } from './api/usage.js';
export type { AskOptions, Exit, MessageOptions } from './api/services.js';
export * from './errors/index.js';
