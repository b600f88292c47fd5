import { isDeepStrictEqual } from 'node:util';
import { isToolUIPart } from 'ai';
import type { ClientContext } from '../../client/client-context.js';
import { type Client, contextOf, type SessionOptions } from '../../client/client.js';
import type { RunHandle } from '../../client/run-handle.js';
import type { Session } from '../../client/session.js';
import { abortable } from '../../connection/abortable.js';
import type { AgentInput } from '../../protocol/api/agent-io.js';
import {
  ApprovalNotFoundError,
  type Budget,
  InvalidInputError,
  RunStatusError,
} from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { parseRunId } from '../../protocol/stored/ids.js';
import type { WhenBusy } from '../../protocol/stored/inbox.js';
import * as check from '../../protocol/util/checks.js';
import type { SseMessage, SseOptions } from '../../stream/sse.js';
import { StreamFailedError, StreamNotFoundError, toRefusal, ValidationError } from '../errors.js';
import type { AllowFileUrl } from '../file-urls.js';
import { events } from '../router.js';
import type { StreamTransformerOptions } from '../ui/stream-transformer.js';
import type { ApprovalResponses, NewMessage } from './chat-request.js';
import { readTurn } from './read-turn.js';
import { type ChatSnapshot, handedInBefore, Snapshots, unlessGone } from './snapshots.js';
import { streamTurn } from './turn-stream.js';
import { decodeChatCursor, TurnView } from './turn-view.js';

export interface ChatOptions extends SessionOptions, SseOptions, Pick<StreamTransformerOptions, 'errorText'> {
  /** For a message that comes during a turn. An edit or a regenerate always interrupts. @default 'queue' */
  whenBusy?: WhenBusy;
  /** For each turn. */
  budget?: Budget;
  /** Lets a message's file be a URL other than `data:`, which a worker may then fetch. */
  allowFileUrl?: AllowFileUrl;
  /** The stock transport posts the whole conversation each time, files included. @default 10_000_000 */
  maxBodyBytes?: number;
}

export const chatChecks = {
  taskQueue: check.name,
  idleTimeout: check.duration,
  keepAlive: check.duration,
  errorText: check.callable,
  whenBusy: check.oneOf('queue', 'reject', 'interrupt'),
  budget: check.budget,
  allowFileUrl: check.callable,
  maxBodyBytes: check.count,
};

/** A page asks for the stream after its snapshot, and must get the turn that ended between the two. */
const JUST_FINISHED_MS = 30_000;
const STOP_TIMEOUT_MS = 5_000;

/** What a chat's routes do, for any agent. */
export class Chats {
  readonly #context: ClientContext;
  readonly #snapshots: Snapshots;

  constructor(
    private readonly client: Client,
    readonly options: ChatOptions,
  ) {
    this.#context = contextOf(client);
    this.#snapshots = new Snapshots(this.#context, options);
  }

  session(agent: string, id: string): Session {
    const { taskQueue, idleTimeout } = this.options;
    return this.client.session(agent, id, { taskQueue, idleTimeout });
  }

  snapshot({ workflowId }: Session): Promise<ChatSnapshot> {
    return this.#snapshots.read(workflowId);
  }

  async send(
    session: Session,
    { content, messageId, isReplacement }: NewMessage,
    userId?: string,
  ): Promise<Response> {
    const { whenBusy, budget } = this.options;

    const input = { message: content, ...(userId !== undefined && { userId }) };
    if (!isReplacement)
      return this.#stream(session, await session.send(input, { messageId, budget, whenBusy }));
    const run = await session
      .send(input, { messageId, budget, replaces: messageId, whenBusy: 'interrupt' })
      .catch((error) =>
        error instanceof InvalidInputError
          ? this.#replaceTurnless(session, input, messageId!)
          : Promise.reject(error),
      );
    return this.#stream(session, run);
  }

  /** Replaces a message that has no turn: it was handed in, it never arrived, or another page has dropped it. */
  async #replaceTurnless(session: Session, input: AgentInput, messageId: string): Promise<RunHandle> {
    const { history } = this.#context.backend;
    const { whenBusy, budget } = this.options;
    const host = await history.host(session.workflowId).catch(unlessGone);
    const lastTurn = host?.lastTurn ?? 0;
    const messages = host && handedInBefore(await history.transcript(session.workflowId), messageId);
    const run = await (messages
      ? session.send({ ...input, messages }, { messageId, budget, whenBusy: 'interrupt' })
      : session.send(input, { messageId, budget, whenBusy }));
    // The session still knows a dropped message's id, and gives its old turn.
    if (parseRunId(run.id).turn! > lastTurn) return run;
    throw new StreamNotFoundError('This chat no longer has that message. Load the chat again.');
  }

  /** Checks every response against what was asked before it sends any. */
  async respond(session: Session, { messageId, cursor, responses }: ApprovalResponses): Promise<Response> {
    const { workflowId, turn } = parseRunId(messageId);
    if (workflowId !== session.workflowId || turn === undefined) throw new StreamNotFoundError();
    const run = this.client.getHandle(messageId);
    const message = await readTurn(run, this.options, true).catch(unlessGone);
    if (!message) throw new StreamNotFoundError();
    const asked = message.parts.filter(isToolUIPart).filter(({ approval }) => approval);
    for (const { approval, input } of responses) {
      const part = asked.find((each) => each.approval!.id === approval.id);
      const open = asked.flatMap((each) => (each.state === 'approval-requested' ? each.approval.id : []));
      if (!part) throw new ApprovalNotFoundError(approval.id.slice(0, 300), open);
      if (input !== undefined && !isDeepStrictEqual(input, part.input)) {
        throw new ValidationError(
          `The input of approval "${approval.id}" is not the one that was asked about.`,
        );
      }
    }
    const { position } = decodeChatCursor(workflowId, cursor ?? message.metadata!.cursor!);
    await Promise.all(
      responses.map(({ approval: { id, approved, reason } }) =>
        (approved ? run.approve(id) : run.deny(id, { reason })).catch((error) => {
          // The turn was stopped in the meantime, as the rest of its stream will say.
          if (!(error instanceof ApprovalNotFoundError)) throw error;
        }),
      ),
    );
    return this.#stream(session, run, position);
  }

  async resume(session: Session, cursor?: string): Promise<Response> {
    const { workflowId } = session;
    const from = cursor === undefined ? undefined : decodeChatCursor(workflowId, cursor);
    const turn = from?.turn ?? (await this.#recentTurn(workflowId));
    if (turn === undefined) return new Response(null, { status: 204 });
    const address = { workflowId, turn };
    if (!(await this.#context.backend.history.ownState(address).catch(unlessGone)))
      throw new StreamNotFoundError();
    return this.#stream(session, this.#context.handleOf(address), from?.position);
  }

  /** Waits for the turn's end, so that a snapshot taken next has its last word. */
  async stop({ workflowId }: Session): Promise<{ stopped: boolean }> {
    const { history } = this.#context.backend;
    const turn = (await history.host(workflowId).catch(unlessGone))?.open[0]?.turn;
    if (turn === undefined) return { stopped: false };
    const signal = AbortSignal.timeout(STOP_TIMEOUT_MS);
    try {
      await this.#context.handleOf({ workflowId, turn }).cancel();
      return { stopped: (await history.end({ workflowId, turn }, signal)).status === 'cancelled' };
    } catch (error) {
      if (error instanceof RunStatusError || signal.aborted)
        return { stopped: !(error instanceof RunStatusError) };
      throw error;
    }
  }

  async #recentTurn(workflowId: string): Promise<number | undefined> {
    const { open = [], lastEnd } =
      (await this.#context.backend.history.host(workflowId).catch(unlessGone)) ?? {};
    return (
      open[0]?.turn ?? (lastEnd && Date.now() - lastEnd.timeMs < JUST_FINISHED_MS ? lastEnd.turn : undefined)
    );
  }

  #stream(session: Session, run: RunHandle, position?: ConstructorParameters<typeof TurnView>[2]): Response {
    const view = new TurnView(run.id, this.options, position);
    const { logger } = this.#context.backend.settings;
    const message = (chunk: object, id?: string): SseMessage => ({ id, data: JSON.stringify(chunk) });

    async function* messages(left: AbortSignal): AsyncGenerator<SseMessage[], void> {
      // At once, so that a viewer whose turn waits in line has a cursor to come back with.
      const messageMetadata = position ? { status: 'running' } : undefined;
      yield [message({ type: 'start', messageId: run.id, messageMetadata }, view.cursor)];
      try {
        for await (const { chunks, cursor } of streamTurn(run, view, left)) {
          const sent = chunks.map((chunk) =>
            chunk.type === 'start'
              ? { type: 'message-metadata', messageMetadata: chunk.messageMetadata }
              : chunk,
          );
          if (sent.length > 0)
            yield sent.map((chunk, index) => message(chunk, index === sent.length - 1 ? cursor : undefined));
        }
      } catch (cause) {
        if (left.aborted) return;
        const refusal = toRefusal(cause);
        if (refusal.statusCode >= 500) {
          logger.warn(`The stream of "${run.id}" failed: ${messageOf(cause)}`);
          throw new StreamFailedError(undefined, { cause });
        }
        yield [message({ type: 'error', errorText: refusal.message })];
      }
      yield [{ data: '[DONE]' }];
    }

    const headers = {
      'x-vercel-ai-ui-message-stream': 'v1',
      'x-chat-id': encodeURIComponent(session.id.toWellFormed()),
    };
    return events(abortable(messages), (batch) => batch, { keepAlive: this.options.keepAlive, headers });
  }
}
