import { assistantItem, type TranscriptItem } from '../../protocol/messages.js';
import type {
  CallSetup,
  ModelRequest,
  ModelResult,
  TranscriptChange,
  TranscriptEntry,
} from '../../protocol/step-records.js';
import { byteLength, pack } from '../../protocol/values.js';

/** Up to this size, repeating messages costs less than having the worker look them up. */
const MAX_REPEATED_BYTES = 2_000;

type Context = Pick<ModelRequest, 'base' | 'setup' | 'from' | 'at' | 'add'>;

/** A conversation, and how much of it history already holds. That is what keeps history linear. */
export class Transcript {
  /** The number of the first of `items`. Those before it are summarised. */
  first: number;
  items: TranscriptItem[] = [];
  #setup: CallSetup;
  #base?: { attemptId: string; setup: CallSetup };
  #unsent: TranscriptChange;

  constructor(setup: CallSetup, first = 0) {
    this.#setup = setup;
    this.first = first;
    this.#unsent = { at: first, add: [] };
  }

  get setup(): CallSetup {
    return this.#setup;
  }

  /** The id of the attempt that gave the latest answer, if this execution made it. */
  get answeredBy(): string | undefined {
    return this.#unsent.add.length === 0 ? this.#base?.attemptId : undefined;
  }

  /** What no request has carried yet. */
  get unsent(): TranscriptChange {
    return this.#unsent;
  }

  /** Opens with the messages of the execution's own input. */
  start(items: TranscriptItem[]): void {
    this.items = [...items];
    const isSmall = byteLength(pack(items, 'A message')) <= MAX_REPEATED_BYTES;
    this.#unsent.add = isSmall ? items.map((item) => ({ item })) : [{ start: true }];
  }

  /** @param entry A shorter way to name the item, where history holds its content. */
  append(item: TranscriptItem, entry: TranscriptEntry = { item }): void {
    this.items.push(item);
    this.#unsent.add.push(entry);
  }

  /** @param attemptId Absent for an answer that an earlier execution got. */
  appendAnswer(result: ModelResult, attemptId?: string): void {
    if (attemptId === undefined) return this.append(assistantItem(result));
    this.items.push(assistantItem(result));
    this.#base = { attemptId, setup: this.#setup };
    this.#unsent = { at: this.first + this.items.length, add: [] };
  }

  /** Puts a summary in place of the oldest messages. */
  compact(count: number, summary: string): void {
    this.items = this.items.slice(count);
    this.first += count;
    this.#setup = { ...this.#setup, summary };
  }

  /** A new conversation of these messages, which names those that it shares with this one. */
  branch(setup: CallSetup, items: TranscriptItem[]): Transcript {
    const branch = new Transcript(setup);
    const textOf = (item?: TranscriptItem): string => JSON.stringify(pack(item?.message, 'A message'));
    let shared = 0;
    let sharedBytes = 0;
    while (shared < Math.min(items.length, this.#unsent.at)) {
      const text = textOf(items[shared]);
      if (text !== textOf(this.items[shared])) break;
      sharedBytes += text.length;
      shared++;
    }
    if (sharedBytes > MAX_REPEATED_BYTES) {
      branch.items = items.slice(0, shared);
      branch.#base = this.#base;
      branch.#unsent.at = shared;
    }
    for (const item of items.slice(branch.items.length)) branch.append(item);
    return branch;
  }

  /** The part of a request that says what the model is to read. */
  context(): Context {
    return {
      ...this.#unsent,
      base: this.#base?.attemptId,
      setup: this.#base?.setup === this.#setup ? undefined : this.#setup,
      from: this.first || undefined,
    };
  }
}
