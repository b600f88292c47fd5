import type { UIMessageChunk } from 'ai';
import { z } from 'zod/v4';
import type { RunEvent } from '../../protocol/api/events.js';
import { InvalidCursorError } from '../../protocol/errors/index.js';
import { parseRunId } from '../../protocol/stored/ids.js';
import { digest } from '../../protocol/util/digest.js';
import type { DeltaEvent } from '../ui/answer.js';
import { StreamTransformer, type StreamTransformerOptions } from '../ui/stream-transformer.js';
import { PartOrder } from './part-order.js';

const count = z.int().min(0);

const positionSchema = z.tuple([
  /** The turn's own events, but for deltas. */
  count,
  /** The number of the event with which the latest attempt at a model step began. */
  count,
  /** By part of that attempt: its characters. */
  z.record(z.string(), count),
  /** By descendant, its custom events; by a descendant's step, the events of its approval. */
  z.record(z.string(), count),
]);

type Position = z.infer<typeof positionSchema>;

const prefixOf = (workflowId: string): string => `u1-${digest(workflowId).slice(-5)}-`;

/** Reads a cursor of the session that the workflow holds. */
export function decodeChatCursor(workflowId: string, cursor: string): { turn: number; position: Position } {
  const prefix = prefixOf(workflowId);
  try {
    const [turn, ...position] = JSON.parse(Buffer.from(cursor.slice(prefix.length), 'base64url').toString());
    if (cursor.startsWith(prefix))
      return { turn: count.parse(turn), position: positionSchema.parse(position) };
  } catch {
    // It is refused below, as any other that is not ours.
  }
  throw new InvalidCursorError(workflowId);
}

/**
 * One viewer's chunks of a turn. Chunks depend on the events before them, so every viewer's events are read
 * from the turn's start, and what it has already is held back. Each reader gets deltas cut differently and
 * children interleaved differently, so a position counts characters, and each run's events apart.
 */
export class TurnView {
  readonly #transformer: StreamTransformer;
  readonly #order: PartOrder;
  /** What the viewer has. */
  readonly #given: Position;
  readonly #read: Position = [0, 0, {}, {}];

  constructor(
    private readonly runId: string,
    options: StreamTransformerOptions,
    given: Position = [0, 0, {}, {}],
  ) {
    this.#transformer = new StreamTransformer({ errorText: options.errorText });
    this.#order = new PartOrder(runId);
    this.#given = given;
  }

  get cursor(): string {
    const { workflowId, turn } = parseRunId(this.runId);
    const [events, attempt, parts, below] = this.#given;
    const sorted = Object.fromEntries(Object.entries(below).sort());
    return (
      prefixOf(workflowId) +
      Buffer.from(JSON.stringify([turn, events, attempt, parts, sorted])).toString('base64url')
    );
  }

  /** The chunks that the event brings and that are new to the viewer. It is always told of the turn's end. */
  take(event: RunEvent): UIMessageChunk[] {
    // They have no chunk, and a `u1` cursor counts only the events that 0.1.0 knew.
    if (event.type === 'step-wait' || event.type === 'set-aside') return [];
    return this.#order.add(event).flatMap((due) => this.#take(due));
  }

  #take(event: RunEvent): UIMessageChunk[] {
    if (event.runId !== this.runId) return this.#takeFromBelow(event);
    if ('delta' in event) return this.#takeDelta(event);
    const read = this.#read;
    const chunks = this.#transform(event);
    const isNew = ++read[0] > this.#given[0];
    const isBoundary = /^(step-(start|reset|finish)|attempt-failure)$/.test(event.type);
    for (const position of isNew ? [read, this.#given] : [read]) {
      position[0] = read[0];
      if (isBoundary) [position[1], position[2]] = [read[0], {}];
    }
    if (isNew) return chunks;
    const isEnd = event.type === 'run-finish';
    return isEnd ? chunks.filter(({ type }) => ['message-metadata', 'finish', 'error'].includes(type)) : [];
  }

  #takeDelta(event: DeltaEvent): UIMessageChunk[] {
    const { part, delta } = event;
    const [, attempt, read] = this.#read;
    const [, givenAttempt, given] = this.#given;
    const before = read[part] ?? 0;
    const known = attempt < givenAttempt ? delta.length : Math.max(0, (given[part] ?? 0) - before);
    read[part] = before + delta.length;
    if (known > 0) this.#transform({ ...event, delta: delta.slice(0, known) });
    if (known >= delta.length) return [];
    given[part] = read[part];
    return this.#transform({ ...event, delta: delta.slice(known) });
  }

  #takeFromBelow(event: RunEvent): UIMessageChunk[] {
    const chunks = this.#transform(event);
    // Progress and cost replace what was there, so they do no harm twice, unless the turn has moved on.
    if (event.type !== 'custom' && !chunks.some(({ type }) => type.startsWith('tool-'))) {
      return this.#read[0] < this.#given[0] ? [] : chunks;
    }
    const start = this.runId.lastIndexOf('~');
    const key = ('stepId' in event ? event.stepId : event.runId).slice(start);
    const number = (this.#read[3][key] = (this.#read[3][key] ?? 0) + 1);
    if (number <= (this.#given[3][key] ?? 0)) return [];
    this.#given[3][key] = number;
    return chunks;
  }

  #transform(event: RunEvent): UIMessageChunk[] {
    return this.#transformer.transform(event).events;
  }
}
