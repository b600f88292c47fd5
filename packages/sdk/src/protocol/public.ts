// What every entry point gives its users.
export type { AgentInput, AgentResult } from './agent-io.js';
export type { Duration } from './duration.js';
export type { ErrorRecord } from './error-record.js';
export {
  AgentNotFoundError,
  ApprovalDeniedError,
  ApprovalNotFoundError,
  AskTimeoutError,
  BudgetExceededError,
  BundleError,
  ConfigurationError,
  ConnectionError,
  DeadlockError,
  DefinitionError,
  DeliveryTimeoutError,
  DevServerError,
  ExecCaptureError,
  ExecFailedError,
  ExecNotAllowedError,
  ExecStartError,
  ExecTimeoutError,
  HistoryExpiredError,
  InvalidCursorError,
  EncryptionKeyError,
  InvalidInputError,
  InvalidOutputError,
  type Issue,
  LimitExceededError,
  LinkedRunError,
  MailboxFullError,
  McpError,
  MessageRejectedError,
  ModelCallError,
  type ModelErrorReason,
  PayloadStoreError,
  PayloadTooLargeError,
  PerdureError,
  QueryError,
  RestartBudgetError,
  RunCancelledError,
  RunConflictError,
  RunNotFoundError,
  RunStatusError,
  RunTimeoutError,
  ScheduleError,
  ScheduleNotFoundError,
  SessionBusyError,
  SignalTimeoutError,
  ToolCallNotFoundError,
  ToolOutcomeUnknownError,
  ToolTimeoutError,
  UnknownModelError,
  UnknownSearchAttributeError,
  UnknownToolError,
  UnpricedModelError,
  UnserializableValueError,
  UnsupportedFormatError,
} from './errors.js';
export type { PendingApproval, RunEvent, RunState, RunStatus, StepInfo, StepKind } from './events.js';
export type { Artifact, ExecOptions, ExecResult } from './exec.js';
export type { AnswerPart } from './messages.js';
export { nonRetryable } from './non-retryable.js';
export type { RetryOptions } from './retry.js';
export type { Schema } from './schema.js';
export type { SearchAttributes, SearchAttributeValue } from './search-attributes.js';
export type { CallSettings } from './settings.js';
export type { Budget, Usage } from './usage.js';
export type { AskOptions, Exit, MessageOptions } from './services.js';
