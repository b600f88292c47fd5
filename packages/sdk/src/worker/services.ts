import type { Courier } from '../client/courier.js';
import type { Link } from '../connection/link.js';
import type { ModelQueues } from '../protocol/questions.js';
import type { CancelWatch } from './activities/cancel-watch.js';
import type { Conversations } from './activities/conversations.js';
import type { Catalog } from './agents/catalog.js';
import type { Rehearsal } from './rehearsal.js';
import type { RuntimeParts } from './runtime.js';
import type { McpServers } from './tools/mcp-servers.js';

/** What one worker's activities share. None of it decides which command a workflow issues. */
export interface Services {
  link: Link;
  courier: Courier;
  runtime: RuntimeParts;
  catalog: Catalog;
  mcp: McpServers;
  conversations: Conversations;
  cancelWatch: CancelWatch;
  modelQueues: ModelQueues;
  rehearsal?: Rehearsal;
  /** Logs each message once. */
  warnOnce(message: string): void;
}
