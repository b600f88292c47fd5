import { z } from 'zod/v4';
import type { Session } from '../../client/session.js';
import { type Access, assertAccess, type Authorize } from '../access.js';
import { type Call, route, type Route } from '../router.js';
import { chatBody, readChatRequest } from './chat-request.js';
import type { Chats } from './chat.js';

export const MAX_CHAT_BODY_BYTES = 10_000_000;

interface ChatRoutesOptions {
  chats: Chats;
  basePath: string;
  authorize?: Authorize;
  agentOf(params: Call['params']): string;
  /** Throws for an agent that is not served. Only a caller who is allowed in learns of that. */
  assertServed?(agent: string): void;
}

export function chatRoutes({
  chats,
  basePath,
  authorize,
  agentOf,
  assertServed,
}: ChatRoutesOptions): Route[] {
  async function open(
    { request, params }: Call,
    action: Access['action'],
    sessionId = params.id!,
  ): Promise<{ session: Session; userId?: string }> {
    const workflowType = agentOf(params);
    const session = chats.session(workflowType, sessionId);
    const { workflowId } = session;
    const { userId } = await assertAccess(authorize, request, {
      action,
      workflowType,
      workflowId,
      sessionId,
    });
    assertServed?.(workflowType);
    return { session, userId };
  }

  return [
    route({
      method: 'post',
      path: basePath || '/',
      operationId: 'sendChatMessage',
      summary: "Send a message or answer approvals, and stream the turn as the AI SDK's UI chunks",
      body: chatBody,
      maxBodyBytes: chats.options.maxBodyBytes ?? MAX_CHAT_BODY_BYTES,
      replies: { 200: 'events' },
      async handle(call) {
        const asked = readChatRequest(call.body, chats.options.allowFileUrl);
        const { session, userId } = await open(call, asked.action, asked.chatId);
        return asked.action === 'send' ? chats.send(session, asked, userId) : chats.respond(session, asked);
      },
    }),
    route({
      method: 'get',
      path: `${basePath}/:id/stream`,
      operationId: 'resumeChat',
      summary: 'Stream the running or just-finished turn, from its start or after Last-Event-ID',
      replies: { 200: 'events', 204: 'nothing' },
      handle: async (call) =>
        chats.resume(
          (await open(call, 'read')).session,
          call.request.headers.get('last-event-id') || undefined,
        ),
    }),
    route({
      method: 'get',
      path: `${basePath}/:id`,
      operationId: 'getChat',
      summary: "Get a chat's UI messages",
      replies: {
        200: z.object({
          messages: z.array(z.looseObject({})),
          status: z.string(),
          cursor: z.string().nullable(),
        }),
      },
      handle: async (call) => chats.snapshot((await open(call, 'read')).session),
    }),
    route({
      method: 'post',
      path: `${basePath}/:id/stop`,
      operationId: 'stopChat',
      summary: 'Cancel the running turn, and keep its partial text',
      replies: { 200: z.object({ stopped: z.boolean() }) },
      handle: async (call) => chats.stop((await open(call, 'cancel')).session),
    }),
  ];
}
