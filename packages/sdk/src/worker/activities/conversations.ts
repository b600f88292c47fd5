import { LRUCache } from 'lru-cache';
import type { AttemptFinder, ExecutionAddress, HistoryReader } from '../../history/index.js';
import { assistantItem, type TranscriptItem } from '../../protocol/api/messages.js';
import {
  attemptIdOf,
  type ModelRequest,
  type ModelResult,
  type ToolResult,
} from '../../protocol/stored/step-records.js';
import { applyChange, type Conversation } from '../../protocol/transcript/transcript-change.js';
import { tagOf } from '../../protocol/util/values.js';

const MAX_CACHE_BYTES = 64_000_000;

/**
 * Makes whole conversations of requests that only name earlier steps. What this worker made itself is
 * cached; the rest is read from history.
 */
export class Conversations {
  readonly #cache = new LRUCache<string, Conversation | ToolResult>({
    maxSize: MAX_CACHE_BYTES,
    ttl: 10 * 60_000,
    sizeCalculation: (value) => 100 + ('items' in value ? this.#sizeOf(value) : sizeOf(value)),
  });
  /** The size of each item that has been made well-formed. */
  readonly #sizes = new WeakMap<TranscriptItem, number>();

  constructor(private readonly history: HistoryReader) {}

  async of(execution: ExecutionAddress, request: ModelRequest): Promise<Conversation> {
    const finder = this.history.attempts(execution);
    const base = request.base === undefined ? undefined : await this.#after(execution, request.base, finder);
    return this.#apply(execution, base, request, finder);
  }

  /** The conversation that ends with the answer of that attempt. */
  after(execution: ExecutionAddress, attemptId: string): Promise<Conversation> {
    return this.#after(execution, attemptId, this.history.attempts(execution));
  }

  keepAnswer(
    execution: ExecutionAddress,
    request: ModelRequest,
    asked: Conversation,
    result: ModelResult,
  ): void {
    const { runId, sessionId } = request.agent?.context ?? {};
    const endsRun =
      runId !== undefined && sessionId === runId && result.calls.length === 0 && !result.tentative;
    if (!endsRun) this.#cache.set(keyOf(execution, attemptIdOf(request)), this.#answered(asked, result));
    const results = request.add.flatMap((entry) => ('results' in entry ? entry.results : []));
    for (const used of [request.base, ...results])
      if (typeof used === 'string') this.#cache.delete(keyOf(execution, used));
  }

  keepToolResult(execution: ExecutionAddress, attemptId: string, result: ToolResult): void {
    this.#cache.set(keyOf(execution, attemptId), result);
  }

  async #after(execution: ExecutionAddress, attemptId: string, finder: AttemptFinder): Promise<Conversation> {
    const missing: { request: ModelRequest; result: ModelResult }[] = [];
    let conversation: Conversation | undefined;
    for (let id: string | undefined = attemptId; id !== undefined; id = missing.at(-1)!.request.base) {
      conversation = this.#cache.get(keyOf(execution, id)) as Conversation | undefined;
      if (conversation) break;
      missing.push(await finder.find(id));
    }
    for (const { request, result } of missing.toReversed()) {
      conversation = this.#answered(await this.#apply(execution, conversation, request, finder), result);
    }
    if (missing.length > 0) this.#cache.set(keyOf(execution, attemptId), conversation);
    return conversation!;
  }

  async #apply(
    execution: ExecutionAddress,
    base: Conversation | undefined,
    request: ModelRequest,
    finder: AttemptFinder,
  ): Promise<Conversation> {
    const { first, items } = await applyChange(base, request, {
      start: () => finder.startItems(),
      toolResult: async (attemptId) =>
        (this.#cache.get(keyOf(execution, attemptId)) as ToolResult | undefined) ??
        (await finder.find<unknown, ToolResult>(attemptId)).result,
    });
    const { from = first, setup } = request;
    return {
      setup: setup ? wellFormed(setup) : base!.setup,
      first: from,
      items: items.slice(from - first).map((item) => this.#admit(item)),
    };
  }

  #answered(asked: Conversation, result: ModelResult): Conversation {
    return { ...asked, items: [...asked.items, this.#admit(assistantItem(result))] };
  }

  #admit(item: TranscriptItem): TranscriptItem {
    if (this.#sizes.has(item)) return item;
    const admitted = wellFormed(item);
    this.#sizes.set(admitted, sizeOf(admitted));
    return admitted;
  }

  #sizeOf({ setup, items }: Conversation): number {
    return items.reduce((sum, item) => sum + this.#sizes.get(item)!, sizeOf(setup));
  }
}

const keyOf = ({ executionId }: ExecutionAddress, attemptId: string): string => `${executionId}/${attemptId}`;

/** Providers refuse half a surrogate pair, even one that they wrote. History keeps the text as it came. */
function wellFormed<Value>(value: Value): Value {
  if (typeof value === 'string') return value.toWellFormed() as Value;
  if (Array.isArray(value)) return value.map(wellFormed) as Value;
  if (tagOf(value) !== 'Object') return value;
  return Object.fromEntries(
    Object.entries(value as object).map(([key, item]) => [key, wellFormed(item)]),
  ) as Value;
}

function sizeOf(value: unknown): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length + 16;
  if (typeof value !== 'object' || value === null) return 8;
  const parts = value instanceof Map || value instanceof Set ? [...value] : Object.values(value);
  return parts.reduce((sum: number, item) => sum + sizeOf(item), 32);
}
