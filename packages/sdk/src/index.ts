export * from './client/index.js';
export {
  initObservability,
  type Observability,
  type ObservabilityOptions,
} from './observability/init-observability.js';
export { type AgentContext, type AgentFactory, AgentRegistry } from './worker/registry/agent-registry.js';
export { type App, type AppOptions, createApp } from './worker/create-app.js';
export { createWorker, type WorkerOptions } from './worker/create-worker.js';
export type { ModelConfig, ModelEntry, Price } from './protocol/api/models.js';
export { createRuntime, type Runtime, type RuntimeOptions } from './worker/registry/runtime.js';
export type { McpServerConfig } from './worker/tools/mcp-servers.js';
export { type Tool, tool, type ToolCall, type ToolPolicy } from './protocol/api/tools.js';
export type { Worker } from './worker/worker.js';
