import { createHash, timingSafeEqual } from 'node:crypto';
import { Hono } from 'hono';
import { cors } from 'hono/cors';
import { z } from 'zod/v4';
import { type Client, contextOf } from '../../client/client.js';
import { ConfigurationError } from '../../protocol/errors/index.js';
import * as check from '../../protocol/util/checks.js';
import { assertOptions } from '../../protocol/util/checks.js';
import { fieldsOf } from '../../protocol/util/values.js';
import type { SseOptions } from '../../stream/sse.js';
import type { Definition } from '../../workflow/define/definition.js';
import type { Authorize } from '../access.js';
import { chatRoutes } from '../chat/chat-routes.js';
import { chatChecks, type ChatOptions, Chats } from '../chat/chat.js';
import { FrontendHandlerError } from '../errors.js';
import type { AllowFileUrl } from '../file-urls.js';
import { createRouter, type FetchHandler, type Route } from '../router.js';
import { codecRoutes } from './codec-routes.js';
import { Guard } from './guard.js';
import { toOpenApi } from './openapi.js';
import { readRoutes } from './read-routes.js';
import { accepted } from './schemas.js';
import { writeRoutes } from './write-routes.js';

export interface GatewayOptions extends SseOptions {
  client: Client;
  /** All that callers may start or touch. With a definition instead of a name, bad input starts nothing. */
  workflows: readonly (Definition | string)[];
  /** Callers send it as `Authorization: Bearer`. With `authorize` too, a request must pass both. */
  accessToken?: string;
  authorize?: Authorize;
  /** Serves anyone who can reach it. Only for loopback, or behind something that authenticates. */
  allowUnauthenticated?: boolean;
  /** The origins whose pages may call it, or `['*']`. By default none. */
  corsOrigins?: readonly string[];
  /** For all routes but the chat's. @default 1_000_000 */
  maxBodyBytes?: number;
  /** Lets a file in an agent's input be a URL other than `data:`, which a worker may then fetch. */
  allowFileUrl?: AllowFileUrl;
  /** Serves `/v0/codec` to Temporal's Web UI and CLI. Who may call it can decrypt any payload of the namespace. */
  codec?: boolean;
  /** For `/v0/chat/:agent`. */
  chat?: ChatOptions;
}

const checks = {
  client: check.anything,
  workflows: check.listOf((value) => check.name(typeof value === 'string' ? value : fieldsOf(value).name)),
  accessToken: check.must(
    'text of visible ASCII characters, and not empty',
    (value) => typeof value === 'string' && /^[!-~]+$/.test(value),
  ),
  authorize: check.callable,
  allowUnauthenticated: check.flag,
  corsOrigins: check.listOf(
    check.must(
      '"*" or an origin such as "https://app.example.com"',
      (value) => value === '*' || (URL.canParse(String(value)) && new URL(String(value)).origin === value),
    ),
  ),
  maxBodyBytes: check.count,
  keepAlive: check.duration,
  allowFileUrl: check.callable,
  codec: check.flag,
  chat: check.shape(chatChecks),
};

/** An HTTP API to start, watch and steer the listed workflows and agents. */
export function createGateway(options: GatewayOptions): FetchHandler {
  assertOptions('createGateway()', checks, options);
  const { client, workflows, accessToken, authorize, corsOrigins = [], keepAlive, allowFileUrl } = options;
  if (!accessToken && !authorize && !options.allowUnauthenticated) {
    throw new ConfigurationError(
      'createGateway() would serve anyone. Give it accessToken or authorize, or set allowUnauthenticated: true.',
    );
  }
  if (!workflows)
    throw new ConfigurationError('createGateway() needs workflows: the names or definitions that it serves.');

  const guard = new Guard(client, workflows, authorize);
  let spec: object | undefined;
  const routes: Route[] = [
    ...writeRoutes(guard, allowFileUrl),
    ...readRoutes(guard, { keepAlive }),
    ...(options.codec ? codecRoutes(contextOf(client).backend.payloads, authorize) : []),
    ...chatRoutes({
      chats: new Chats(client, { keepAlive, allowFileUrl, ...options.chat }),
      basePath: '/v0/chat/:agent',
      authorize,
      agentOf: (params) => params.agent!,
      assertServed(name) {
        const definition = guard.definitionOf(name);
        if (typeof definition === 'string' || definition.kind === 'agent') return;
        throw new FrontendHandlerError(`"${name}" is no agent, and has no chat.`, 'WORKFLOW_NOT_FOUND', 404);
      },
    }),
    {
      method: 'get',
      path: '/v0/openapi.json',
      operationId: 'getSpec',
      summary: 'Get this document',
      isPublic: true,
      replies: { 200: z.looseObject({}) },
      handle: async () => (spec ??= toOpenApi(routes)),
    },
    {
      method: 'get',
      path: '/healthz',
      operationId: 'getHealth',
      summary: 'Tell that the process is alive',
      isPublic: true,
      replies: { 200: accepted },
      handle: async () => ({ ok: true }),
    },
  ];

  const app = new Hono({ strict: false });
  if (corsOrigins.length > 0) {
    const origin = corsOrigins.includes('*') ? '*' : [...corsOrigins];
    const exposeHeaders = ['x-chat-id', 'x-vercel-ai-ui-message-stream'];
    // The Web UI can send only its cookies, or the token of its own sign-in.
    if (options.codec && origin !== '*')
      app.use('/v0/codec/*', cors({ origin, allowMethods: ['POST'], credentials: true }));
    app.use(cors({ origin, allowMethods: ['GET', 'POST'], exposeHeaders, maxAge: 600 }));
  }
  const { settings, ping } = contextOf(client).backend;
  const { maxBodyBytes = 1_000_000 } = options;
  return createRouter(
    routes,
    {
      logger: settings.logger,
      ping,
      maxBodyBytes,
      authenticate: accessToken ? tokenCheck(accessToken) : undefined,
    },
    app,
  );
}

/** It compares digests, which have one length, so its time tells nothing of the token. */
function tokenCheck(accessToken: string): (request: Request) => void {
  const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();
  const expected = digestOf(accessToken);
  return ({ headers }) => {
    const [, given = ''] = /^Bearer +(\S+)$/i.exec(headers.get('authorization') ?? '') ?? [];
    if (timingSafeEqual(digestOf(given), expected)) return;
    throw new FrontendHandlerError(
      'Send the access token as "Authorization: Bearer <token>".',
      'UNAUTHORIZED',
      401,
    );
  };
}
