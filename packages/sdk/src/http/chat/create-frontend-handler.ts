import { type Client, contextOf } from '../../client/client.js';
import { ConfigurationError } from '../../protocol/errors/index.js';
import * as check from '../../protocol/util/checks.js';
import { assertOptions } from '../../protocol/util/checks.js';
import type { AgentDefinition } from '../../workflow/define/agent.js';
import type { Authorize } from '../access.js';
import { createRouter, type FetchHandler } from '../router.js';
import { chatRoutes, MAX_CHAT_BODY_BYTES } from './chat-routes.js';
import { chatChecks, type ChatOptions, Chats } from './chat.js';
import type { ChatSnapshot } from './snapshots.js';

export interface FrontendHandlerOptions extends ChatOptions {
  client: Client;
  agent: AgentDefinition<unknown> | string;
  /** The whole path at which the handler is mounted. @default '/api/chat' */
  basePath?: string;
  /** Without it, whoever reaches the handler and knows a chat's id can read and write that chat. */
  authorize?: Authorize;
}

export interface FrontendHandler extends FetchHandler {
  /** What `GET /:id` gives, for rendering on the server. It does not call `authorize`. */
  getSnapshot(chatId: string): Promise<ChatSnapshot>;
}

const checks = {
  ...chatChecks,
  client: check.anything,
  agent: check.anything,
  basePath: check.must(
    'a path such as "/api/chat"',
    (value) => typeof value === 'string' && /^(\/[\w.~-]+)*\/?$/.test(value),
  ),
  authorize: check.callable,
};

/** Serves an agent to the AI SDK's `useChat`. Each chat is a session. */
export function createFrontendHandler(options: FrontendHandlerOptions): FrontendHandler {
  assertOptions('createFrontendHandler()', checks, options);
  const { client, agent, basePath = '/api/chat', authorize, ...chatOptions } = options;
  const name = typeof agent === 'string' ? agent : agent?.kind === 'agent' && agent.name;
  if (!name)
    throw new ConfigurationError('createFrontendHandler() needs an agent: one from agent(), or its name.');
  const chats = new Chats(client, chatOptions);
  const routes = chatRoutes({ chats, basePath: basePath.replace(/\/$/, ''), authorize, agentOf: () => name });
  const { settings, ping } = contextOf(client).backend;
  return {
    ...createRouter(routes, { logger: settings.logger, ping, maxBodyBytes: MAX_CHAT_BODY_BYTES }),
    getSnapshot: async (chatId) => chats.snapshot(chats.session(name, chatId)),
  };
}
