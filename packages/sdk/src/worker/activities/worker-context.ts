import type { Link } from '../../backend/backend.js';
import type { Courier } from '../../client/operations/message-sender.js';
import type { CancelWatch } from '../../history/source/cancel-watch.js';
import type { ModelQueues } from '../../protocol/stored/questions.js';
import type { Catalog } from '../registry/catalog.js';
import type { RuntimeParts } from '../registry/runtime.js';
import type { McpServers } from '../tools/mcp-servers.js';
import type { Conversations } from './conversations.js';
import type { Rehearsal } from './rehearsal.js';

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
