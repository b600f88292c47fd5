import { assistantItem, estimateTokens, type TranscriptItem } from '../../protocol/api/messages.js';
import { totalTokens } from '../../protocol/api/usage.js';
import { pack } from '../../protocol/stored/pack.js';
import { addReductions, clampReductions } from '../../protocol/stored/reductions.js';
import type { TranscriptState } from '../../protocol/stored/run-records.js';
import type {
  CallSetup,
  ModelRequest,
  ModelResult,
  TranscriptChange,
  TranscriptEntry,
} from '../../protocol/stored/step-records.js';
import { byteLength } from '../../protocol/util/values.js';

/** Up to this size, repeating messages costs less than having the worker look them up. */
const MAX_REPEATED_BYTES = 2_000;

/** The part of a request that says what the model is to read. */
export type Context = Pick<ModelRequest, 'base' | 'setup' | 'from' | 'until' | 'pieceBytes' | 'at' | 'add'>;

/**
 * A conversation, and how much of it history already holds. That is what keeps history linear.
 * Messages are numbered from the start of the conversation.
 */
export class Transcript {
  /** All of a request but its messages, the summary and what is set aside. It is sent again only when it is another object. */
  setup: CallSetup = {};
  #state: TranscriptState;
  /** How many of the items are those that the execution started with. */
  #startCount: number;
  /** The latest answer that this execution got, and where the messages end that it covers. */
  #base?: { attemptId: string; end: number; setup: CallSetup } & Pick<CallSetup, 'summary' | 'setAside'>;
  /** Shorter names for items whose content history holds. */
  readonly #entries = new WeakMap<TranscriptItem, TranscriptEntry>();

  /** @param keepsAll Keeps the messages that were summarised, as a session must. */
  constructor(
    { first = 0, from = first, items = [], summary, setAside, tokens }: Partial<TranscriptState> = {},
    private readonly keepsAll = false,
  ) {
    this.#state = {
      first,
      from,
      items: [...items],
      summary,
      setAside,
      tokens: tokens ?? estimateTokens(items),
    };
    this.#startCount = byteLength(pack(items, 'A message')) > MAX_REPEATED_BYTES ? items.length : 0;
  }

  get state(): Readonly<TranscriptState> {
    return this.#state;
  }

  get last(): TranscriptItem | undefined {
    return this.#state.items.at(-1);
  }

  /** The messages that a model is still sent. */
  get window(): TranscriptItem[] {
    return this.#state.items.slice(this.#state.from - this.#state.first);
  }

  /** The id of the attempt that gave the last message, if this execution made it. */
  get answeredBy(): string | undefined {
    return this.#base?.end === this.#end ? this.#base.attemptId : undefined;
  }

  /** What no request has carried yet. */
  get unsent(): TranscriptChange {
    const { first, items } = this.#state;
    const named = this.#base ? 0 : this.#startCount;
    const at = this.#base?.end ?? first;
    const add = items.slice(at - first + named).map((item) => this.#entries.get(item) ?? { item });
    return { at, add: named > 0 ? [{ start: named }, ...add] : add };
  }

  context(): Context {
    const { from, summary, setAside } = this.#state;
    const base = this.#base;
    const isSame = base?.setup === this.setup && base.summary === summary && base.setAside === setAside;
    return {
      ...this.unsent,
      base: base?.attemptId,
      setup: isSame ? undefined : { ...this.setup, summary, setAside },
      from: from || undefined,
    };
  }

  /** @param entry A shorter way to name the item, where history holds its content. */
  append(item: TranscriptItem, entry?: TranscriptEntry): void {
    this.#state.items.push(item);
    this.#state.tokens += estimateTokens(item);
    if (entry) this.#entries.set(item, entry);
  }

  /** @param attemptId Absent for an answer that an earlier execution got. */
  appendAnswer(result: ModelResult, attemptId?: string): void {
    const { items, summary, setAside } = this.#state;
    items.push(assistantItem(result));
    this.#state.tokens = totalTokens(result.spend.usage);
    if (attemptId) this.#base = { attemptId, end: this.#end, setup: this.setup, summary, setAside };
    if (result.setAside) this.#state.setAside = addReductions(setAside, result.setAside);
  }

  /** Puts a summary in place of the oldest messages of the window. */
  compact(count: number, summary: string): void {
    const state = this.#state;
    state.tokens += estimateTokens(summary) - estimateTokens([this.window.slice(0, count), state.summary]);
    state.from += count;
    state.summary = summary;
    state.setAside = clampReductions(state.setAside, state.from, Infinity);
    // Without a base, the next request must still be able to name the messages that it starts with.
    const droppable = this.keepsAll ? 0 : Math.min(state.from, this.#base?.end ?? 0) - state.first;
    if (droppable <= 0) return;
    state.items = state.items.slice(droppable);
    state.first += droppable;
  }

  /** Returns a function that takes back the compactions made from now on. No message may be added in between. */
  savepoint(): () => void {
    const saved = { ...this.#state };
    return () => void (this.#state = saved);
  }

  /** Drops the messages from that number on. */
  truncate(end: number): void {
    const state = this.#state;
    if (end >= this.#end) return;
    state.items = state.items.slice(0, end - state.first);
    this.#startCount = Math.min(this.#startCount, state.items.length);
    state.setAside = clampReductions(state.setAside, -1, end);
    if (end < state.from) {
      Object.assign(state, { from: state.first, summary: undefined });
      this.#base = undefined;
    } else if (this.#base) this.#base = { ...this.#base, end: Math.min(this.#base.end, end) };
    state.tokens = estimateTokens([this.window, state.summary]);
  }

  /** Replaces the conversation. The messages that both versions start with are not sent again. */
  replaceWith(items: TranscriptItem[]): void {
    const own = this.#state.items;
    const textOf = ({ message }: TranscriptItem): string => JSON.stringify(pack(message, 'A message'));
    const differs = items.findIndex((item, index) => !own[index] || textOf(item) !== textOf(own[index]));
    const shared = differs < 0 ? items.length : differs;
    this.truncate(shared);
    if (
      byteLength(pack(items.slice(0, shared), 'A message')) <= MAX_REPEATED_BYTES &&
      this.#state.from === 0
    ) {
      this.#base = undefined;
    }
    for (const item of items.slice(shared)) this.append(item);
  }

  /** A copy that goes its own way. */
  branch(): Transcript {
    const branch = new Transcript();
    branch.#state = { ...this.#state, items: [...this.#state.items] };
    branch.#base = this.#base;
    return branch;
  }

  get #end(): number {
    return this.#state.first + this.#state.items.length;
  }
}
