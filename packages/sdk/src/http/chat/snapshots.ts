import type { ModelMessage, UIMessage } from 'ai';
import { LRUCache } from 'lru-cache';
import type { ClientContext } from '../../client/client-context.js';
import type { RunStatus } from '../../protocol/api/events.js';
import type { TranscriptItem } from '../../protocol/api/messages.js';
import { HistoryExpiredError, RunNotFoundError } from '../../protocol/errors/index.js';
import { runIdOf } from '../../protocol/stored/ids.js';
import type { OpenMessage, SessionMessage } from '../../protocol/stored/inbox.js';
import { convertToUIMessages } from '../ui/convert-messages.js';
import type { StreamTransformerOptions } from '../ui/stream-transformer.js';
import { readTurn, type TurnMessage } from './read-turn.js';

export interface ChatSnapshot {
  messages: UIMessage[];
  /** The status of the turn under way, or else of the last turn. `idle` where there is none to read. */
  status: RunStatus | 'idle';
  /** As `Last-Event-ID`, it gives the chunks of that turn that `messages` lacks. */
  cursor: string | null;
}

/** A user's message and all that answered it, or, with no `turn`, messages that were handed in. */
interface Exchange {
  turn?: TranscriptItem['turn'];
  messages: ModelMessage[];
}

const TURNS_AT_ONCE = 8;

/** Reads whole chats. It keeps the turns that can change no more. */
export class Snapshots {
  readonly #finished = new LRUCache<string, string>({
    maxSize: 16_000_000,
    sizeCalculation: (json, key) => json.length + key.length,
    ttl: 10 * 60_000,
  });

  constructor(
    private readonly context: ClientContext,
    private readonly options: StreamTransformerOptions,
  ) {}

  async read(workflowId: string): Promise<ChatSnapshot> {
    const { history } = this.context.backend;
    const host = await history.host(workflowId).catch(unlessGone);
    if (!host) return { messages: [], status: 'idle', cursor: null };
    const exchanges = exchangesOf(await history.transcript(workflowId), host.open);
    const isOpen = (turn: number): boolean =>
      turn > host.lastTurn || host.open.some((message) => message.turn === turn);

    const replies: (TurnMessage | undefined)[] = [];
    for (let from = 0; from < exchanges.length; from += TURNS_AT_ONCE) {
      const reading = exchanges.slice(from, from + TURNS_AT_ONCE).map(({ turn }) => {
        const isInLine = host.open.slice(1).some((message) => message.turn === turn?.number);
        return turn && !isInLine ? this.#reply(workflowId, turn, isOpen(turn.number)) : undefined;
      });
      replies.push(...(await Promise.all(reading)));
    }

    const messages = exchanges.flatMap(({ turn, messages: recorded }, index): UIMessage[] => {
      if (!turn) return convertToUIMessages(recorded);
      const id = runIdOf({ workflowId, turn: turn.number });
      const [asked, ...answered] = convertToUIMessages(recorded, { idPrefix: id });
      const reply = replies[index] ?? (answered[0] && { ...answered[0], id });
      return [{ ...asked!, id: turn.messageId }, ...(reply ? [reply] : [])];
    });
    const first = host.open[0]?.turn;
    const shown = first === undefined ? -1 : exchanges.findIndex(({ turn }) => turn?.number === first);
    const { status, cursor = null } = replies.at(shown)?.metadata ?? {};
    return { messages, status: status ?? (first === undefined ? 'idle' : 'running'), cursor };
  }

  async #reply(
    workflowId: string,
    { number, messageId }: NonNullable<Exchange['turn']>,
    mayBeOpen: boolean,
  ): Promise<TurnMessage | undefined> {
    const run = this.context.handleOf({ workflowId, turn: number });
    const key = `${run.id} ${messageId}`;
    const known = this.#finished.get(key);
    if (known) return JSON.parse(known);
    const message = await readTurn(run, this.options, mayBeOpen).catch(unlessGone);
    if (!message) return undefined;
    const json = JSON.stringify(message);
    // A failed turn may still be retried.
    if (['completed', 'cancelled'].includes(message.metadata!.status)) this.#finished.set(key, json);
    return JSON.parse(json);
  }
}

export function unlessGone(error: unknown): undefined {
  if (error instanceof RunNotFoundError || error instanceof HistoryExpiredError) return undefined;
  throw error;
}

/** What comes before a user's message that was handed in, which is known by the id that a snapshot gives it. */
export function handedInBefore(transcript: TranscriptItem[], messageId: string): ModelMessage[] | undefined {
  const [first] = exchangesOf(transcript, []);
  const index = Number(/^message-(\d+)$/.exec(messageId)?.[1]);
  return !first?.turn && first?.messages[index]?.role === 'user' ? first.messages.slice(0, index) : undefined;
}

/** The conversation as it will be once the accepted messages have had their turns. */
function exchangesOf(transcript: TranscriptItem[], open: OpenMessage[]): Exchange[] {
  const exchanges: Exchange[] = [];
  for (const { message, turn } of transcript) {
    if (turn || exchanges.length === 0) exchanges.push({ turn, messages: [] });
    exchanges.at(-1)!.messages.push(message);
  }
  for (const { turn: number, id, messageId = id, replaces, input } of open as (OpenMessage &
    SessionMessage)[]) {
    if (exchanges.some(({ turn }) => turn?.number === number)) continue;
    const replaced = exchanges.findLastIndex(({ turn }) => turn && turn.messageId === replaces);
    if (input.messages) exchanges.splice(0, Infinity, { messages: input.messages });
    else if (replaced >= 0) exchanges.length = replaced;
    exchanges.push({ turn: { number, messageId }, messages: [{ role: 'user', content: input.message }] });
  }
  // A turn that was retried after the conversation had moved on is in the transcript twice.
  const latest = new Map(exchanges.map((exchange) => [exchange.turn?.number, exchange]));
  return exchanges.filter((exchange) => latest.get(exchange.turn?.number) === exchange);
}
