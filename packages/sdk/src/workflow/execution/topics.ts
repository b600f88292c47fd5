import { allHandlersFinished, condition, defaultPayloadConverter, sleep } from '@temporalio/workflow';
import {
  encodePayloadWire,
  WorkflowStream,
  type WorkflowStreamState,
} from '@temporalio/workflow-streams/workflow';
import type { Carried } from '../../protocol/stored/run-records.js';
import {
  assertTopicItemFits,
  MAX_TOPIC_BATCH_BYTES,
  topicItemKey,
  toTopicValue,
} from '../../protocol/stored/topics.js';
import type { Outbox } from './outbox.js';
import { serveBacklog } from './topic-backlog.js';

/** Temporal's subscribers pause for 100 ms between polls, and get a few times that to fetch the last items. */
const LINGER_MS = 500;
const MAX_LINGERS = 10;

type Payload = ReturnType<typeof defaultPayloadConverter.toPayload>;

/**
 * A run's Workflow Stream. Temporal's own clients poll the log. What workflow code adds to it is also
 * recorded as facts, so that `handle.topic` can read all of it from history.
 */
export class Topics {
  readonly #stream: WorkflowStream;
  readonly #outbox: Outbox;
  /** Whether Temporal's own clients subscribe to this run. */
  isPolled: boolean;
  /** The items that a failed try published, which the retry comes past again. */
  readonly #repeats: string[];
  #batch?: { items: { topic: string; payload: Payload; data: string }[]; bytes: number };

  constructor(outbox: Outbox, carried?: Carried) {
    this.#outbox = outbox;
    this.isPolled = carried?.isPolled ?? false;
    this.#stream = new WorkflowStream(carried?.topics);
    serveBacklog(this.#stream);
    // The library tells nobody of a poll, and Temporal's interceptors do not see its updates.
    const polled = this.#stream as unknown as { onPoll(input: unknown): unknown };
    const answer = polled.onPoll.bind(polled);
    polled.onPoll = (input) => {
      this.isPolled = true;
      return answer(input);
    };
    this.#repeats = [...(carried?.journal?.published ?? [])];
  }

  publish(topic: string, value: unknown): void {
    const payload = defaultPayloadConverter.toPayload(toTopicValue(topic, value));
    const data = encodePayloadWire(payload);
    assertTopicItemFits(topic, data);
    const repeat = this.#repeats.length > 0 ? this.#repeats.indexOf(topicItemKey({ topic, data })) : -1;
    if (repeat >= 0) return void this.#repeats.splice(repeat, 1);
    if (this.#batch && this.#batch.bytes + data.length > MAX_TOPIC_BATCH_BYTES) this.flush();
    if (!this.#batch) void Promise.resolve().then(() => this.flush());
    this.#batch ??= { items: [], bytes: 0 };
    this.#batch.items.push({ topic, payload, data });
    this.#batch.bytes += data.length + topic.length;
  }

  flush(): void {
    const items = this.#batch?.items;
    if (!items) return;
    this.#batch = undefined;
    const fact = { type: 'published' as const, items: items.map(({ topic, data }) => ({ topic, data })) };
    void this.#outbox.record(fact, 'A topic item', () => {
      for (const { topic, payload } of items) this.#stream.topic(topic).publish(payload);
    });
  }

  truncate(extent: { before: number } | { keep: number }): void {
    this.flush();
    void this.#outbox.drain().then(() => {
      const { base_offset: base, log } = this.#stream.getState();
      const end = base + log.length;
      const offset = Math.min(end, 'before' in extent ? extent.before : end - extent.keep);
      if (offset <= base) return;
      this.#stream.truncate(offset);
      void this.#outbox.record({ type: 'truncated', offset });
    });
  }

  /** The log for the next execution, if it was ever used. */
  get state(): WorkflowStreamState | undefined {
    const state = this.#stream.getState();
    return state.base_offset + state.log.length > 0 ? state : undefined;
  }

  /** Before the run ends: lets Temporal's subscribers catch up. A poll that waits shows that its subscriber has. */
  async linger(): Promise<void> {
    for (let round = 0; round < MAX_LINGERS && this.isPolled; round++) {
      await sleep(LINGER_MS, { summary: 'Let subscribers catch up' });
      if (!allHandlersFinished()) return;
    }
  }

  /** Before the execution ends: answers the polls that are waiting. */
  async detach(): Promise<void> {
    this.#stream.detachPollers();
    if (this.isPolled) await condition(allHandlersFinished, LINGER_MS);
  }
}
