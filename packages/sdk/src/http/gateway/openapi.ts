import { z } from 'zod/v4';
import type { Route } from '../router.js';
import { refusal } from './schemas.js';

/** An OpenAPI 3.1 document, from the schemas that validate the requests. */
export function toOpenApi(routes: Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes)
    (paths[route.path.replace(/:(\w+)/g, '{$1}')] ??= {})[route.method] = operationOf(route);
  return {
    openapi: '3.1.0',
    info: { title: 'Perdure gateway', version: '0' },
    security: [{ bearer: [] }],
    components: { securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } } },
    paths,
  };
}

function operationOf({ path, operationId, summary, body, query, replies, isPublic }: Route): object {
  const { properties = {}, required = [] } = query ? jsonSchemaOf(query) : {};
  const responses = Object.entries(replies).map(([status, reply]) => {
    if (reply === 'nothing') return [status, { description: 'Nothing to send' }];
    if (reply !== 'events')
      return [status, { description: status === '202' ? 'Not ended yet' : 'Done', ...asJson(reply) }];
    const content = { 'text/event-stream': { schema: { type: 'string' } } };
    return [status, { description: 'Server-sent events, whose ids are cursors', content }];
  });
  return {
    operationId,
    summary,
    ...(isPublic && { security: [] }),
    parameters: [
      ...[...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
        name,
        in: 'path',
        required: true,
        schema: { type: 'string' },
      })),
      ...Object.entries(properties).map(([name, schema]) => ({
        name,
        in: 'query',
        required: required.includes(name),
        schema,
      })),
      ...(replies[200] === 'events' && !body
        ? [{ name: 'Last-Event-ID', in: 'header', schema: { type: 'string' } }]
        : []),
    ],
    ...(body && { requestBody: { required: !body.safeParse({}).success, ...asJson(body) } }),
    responses: { ...Object.fromEntries(responses), default: { description: 'Refused', ...asJson(refusal) } },
  };
}

function asJson(schema: z.ZodType): object {
  return { content: { 'application/json': { schema: jsonSchemaOf(schema) } } };
}

function jsonSchemaOf(schema: z.ZodType): { properties?: Record<string, unknown>; required?: string[] } {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: 'input' });
  return rest;
}
