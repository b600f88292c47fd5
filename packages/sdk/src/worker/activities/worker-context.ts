import type { Backend } from '../../backend/backend.js';
import type { MessageSender } from '../../client/operations/message-sender.js';
import type { ModelQueues } from '../../protocol/stored/questions.js';
import type { Catalog } from '../registry/catalog.js';
import type { RuntimeParts } from '../registry/runtime.js';
import type { McpServers } from '../tools/mcp-servers.js';
import type { Conversations } from './conversations.js';
import type { Rehearsal } from './rehearsal.js';

/** What one worker's activities share. None of it decides which command a workflow issues. */
export interface WorkerContext {
  backend: Backend;
  sender: MessageSender;
  runtime: RuntimeParts;
  catalog: Catalog;
  mcp: McpServers;
  conversations: Conversations;

  modelQueues: ModelQueues;
  rehearsal?: Rehearsal;
  /** Logs each message once. */
  warnOnce(message: string): void;
}
