import { z } from 'zod/v4';
import { contextOf } from '../../client/client.js';
import { listPage } from '../../client/operations/list-runs.js';
import type { RunHandle } from '../../client/run-handle.js';
import { abortable } from '../../connection/abortable.js';
import { decodeCursor } from '../../history/index.js';
import { isFinal, type RunEvent } from '../../protocol/api/events.js';
import { messageOf, withoutStack } from '../../protocol/stored/error-record.js';
import { parseRunId } from '../../protocol/stored/ids.js';
import { digest } from '../../protocol/util/digest.js';
import { fieldsOf } from '../../protocol/util/values.js';
import { type SseMessage, type SseOptions, toSseMessage } from '../../stream/sse.js';
import { StreamFailedError, toRefusal, ValidationError } from '../errors.js';
import { events, json, route, type Route } from '../router.js';
import type { Guard } from './guard.js';
import { runError, runState, status } from './schemas.js';

const LIST_TIMEOUT_MS = 10_000;

const listedStatus = z.enum(['running', 'completed', 'failed', 'cancelled']);

const summary = z.object({
  id: z.string(),
  name: z.string(),
  status: listedStatus,
  startedAt: z.iso.datetime(),
  finishedAt: z.iso.datetime().optional(),
});

export function readRoutes(guard: Guard, { keepAlive }: SseOptions): Route[] {
  const { backend } = contextOf(guard.client);

  const stateRoute = (path: string, operationId: string): Route => ({
    method: 'get',
    path,
    operationId,
    summary: "Get a run's state",
    replies: { 200: runState },
    handle: async (call) => (await guard.open(call, 'read')).getState(),
  });

  const streamRoute = (
    described: Pick<Route, 'path' | 'operationId' | 'summary'>,
    select: (event: RunEvent, run: RunHandle) => RunEvent | undefined,
  ): Route =>
    route({
      ...described,
      method: 'get',
      query: z.object({ after: z.string().optional().describe('A cursor. Last-Event-ID wins over it.') }),
      replies: { 200: 'events' },
      async handle(call) {
        const run = await guard.open(call, 'read');
        const after = call.request.headers.get('last-event-id') || call.query.after || undefined;
        // What can be known now gets a status of its own.
        if (after) decodeCursor(run.id, after);
        await run.getState();

        async function* messages(signal: AbortSignal): AsyncGenerator<SseMessage, void> {
          try {
            for await (const event of run.stream({ after, signal })) {
              const selected = select(event, run);
              if (selected) yield toSseMessage(selected);
            }
          } catch (cause) {
            if (signal.aborted) return;
            const { statusCode, code, message } = toRefusal(cause);
            if (statusCode < 500)
              return yield {
                event: 'error',
                data: JSON.stringify({ name: fieldsOf(cause).name, code, message }),
              };
            backend.settings.logger.warn(`The stream of "${run.id}" failed: ${messageOf(cause)}`);
            throw new StreamFailedError(undefined, { cause });
          }
        }
        return events(abortable(messages), (message) => message, { keepAlive });
      },
    });

  return [
    route({
      method: 'get',
      path: '/v0/runs',
      operationId: 'listRuns',
      summary: 'List top-level runs: open ones first, then the newest',
      query: z.object({
        workflowType: z.string().max(200).optional(),
        status: listedStatus.optional(),
        limit: z.coerce.number().int().min(1).max(200).default(50),
        pageToken: z.string().max(4_000).optional(),
      }),
      replies: { 200: z.object({ runs: z.array(summary), nextPageToken: z.string().optional() }) },
      async handle({ request, query }) {
        await guard.assert(request, { action: 'list' });
        const name = guard.names.filter((each) => each === (query.workflowType ?? each));
        const from = query.pageToken === undefined ? undefined : decodePageToken(query.pageToken);
        const page = await backend.temporal.withDeadline(Date.now() + LIST_TIMEOUT_MS, () =>
          listPage(backend, { name, status: query.status }, query.limit, from),
        );
        // A retried run has an execution for each try, the newest first.
        const distinct = page.runs.filter(
          ({ id }, index, all) => all.findIndex((run) => run.id === id) === index,
        );
        const allowed = await Promise.all(distinct.map((run) => guard.mayRead(request, run.id, run.name)));
        return {
          runs: distinct.filter((_, index) => allowed[index]),
          nextPageToken: page.token && encodePageToken(page.token),
        };
      },
    }),
    stateRoute('/v0/runs/:id', 'getRun'),
    stateRoute('/v0/runs/:id/stream-state', 'getStreamState'),
    route({
      method: 'get',
      path: '/v0/runs/:id/result',
      operationId: 'getResult',
      summary: "Wait for a run's result",
      query: z.object({ waitMs: z.coerce.number().int().min(0).max(60_000).default(25_000) }),
      replies: {
        200: z.object({ status, result: z.unknown().optional(), error: runError.optional() }),
        202: z.object({ status }),
      },
      async handle(call) {
        const run = await guard.open(call, 'read');
        const address = parseRunId(run.id);
        const over = new AbortController();
        const giveUp = (): void => over.abort();
        const timer = setTimeout(giveUp, call.query.waitMs);
        call.request.signal.addEventListener('abort', giveUp);
        let end = await backend.history
          .end(address, over.signal)
          .catch((error) => (over.signal.aborted ? undefined : Promise.reject(error)))
          .finally(() => clearTimeout(timer));
        if (!end) {
          const state = await run.getState();
          if (!isFinal(state.status)) return json({ status: state.status }, 202);
          end = await backend.history.end(address, call.request.signal);
        }
        return {
          status: end.status,
          ...(end.error ? { error: withoutStack(end.error) } : { result: end.output ?? null }),
        };
      },
    }),
    streamRoute(
      {
        path: '/v0/runs/:id/events',
        operationId: 'streamEvents',
        summary: 'Stream the events of a run and its descendants',
      },
      (event) => event,
    ),
    streamRoute(
      {
        path: '/v0/runs/:id/token-stream',
        operationId: 'streamTokens',
        summary: "Stream only deltas, resets and the run's finish",
      },
      tokenEventOf,
    ),
  ];
}

function tokenEventOf(event: RunEvent, run: RunHandle): RunEvent | undefined {
  const { type, runId, cursor, timeMs } = event;
  if ('delta' in event || type === 'step-reset' || (type === 'run-finish' && runId === run.id)) return event;
  // No further attempt will reset the text of a model step that has failed.
  const hasFailed =
    type === 'step-finish' &&
    event.kind === 'model' &&
    event.error &&
    event.error.name !== 'RunCancelledError';
  return hasFailed ? { type: 'step-reset', stepId: event.stepId, runId, cursor, timeMs } : undefined;
}

/** With a checksum: Temporal answers a mangled token with an error that its client keeps retrying. */
function encodePageToken(token: Uint8Array): string {
  const text = Buffer.from(token).toString('base64url');
  return `${text}.${digest(text)}`;
}

function decodePageToken(text: string): Uint8Array {
  const token = Buffer.from(text.split('.')[0]!, 'base64url');
  if (encodePageToken(token) === text) return token;
  throw new ValidationError('query.pageToken: pass a nextPageToken unchanged.');
}
