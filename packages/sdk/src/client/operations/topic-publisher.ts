import { randomUUID } from 'node:crypto';
import { defaultPayloadConverter } from '@temporalio/common';
import proto from '@temporalio/proto';
import type { PublishEntry, PublishInput } from '@temporalio/workflow-streams/workflow';
import type { Backend } from '../../backend/backend.js';
import { nonRetryable } from '../../protocol/api/non-retryable.js';
import { LimitExceededError } from '../../protocol/errors/index.js';
import {
  MAX_TOPIC_BATCH_BYTES,
  PUBLISH_SIGNAL,
  assertTopicItemFits,
  toTopicValue,
} from '../../protocol/stored/topics.js';
import { sendSignal, type Signalling } from './steer.js';

const BATCH_INTERVAL_MS = 100;
const MAX_UNSENT_BYTES = 64_000_000;

/** Publishing stops at these, which leaves the rest of Temporal's limits to the run's own steps and to its steering. */
const ROOM = { signals: 9_000, events: 40_000, bytes: 36_000_000 };

/** How much is sent between two looks at that. */
const LOOK_EVERY = { batches: 20, bytes: 400_000 };

/**
 * Publishes to a run's topics from outside its workflow code, in order and in batches. It speaks the protocol
 * of Temporal's Workflow Streams, whose own client sends no batch before its interval and sets no bound on one.
 */
export class TopicPublisher {
  readonly #id = randomUUID();
  readonly #batches: { input: PublishInput; bytes: number; isSealed: boolean }[] = [];
  #sequence = 0;
  #sending: Promise<void> = Promise.resolve();
  #timer?: NodeJS.Timeout;
  #sinceLook = { batches: Infinity, bytes: 0 };
  /** Set while the run has no room. */
  #refusal?: Error;

  constructor(
    private readonly backend: Signalling & Pick<Backend, 'unflushed'>,
    private readonly workflowId: string,
  ) {}

  publish(topic: string, value: unknown): void {
    if (this.#refusal) {
      // The run may have continued as new since.
      this.#flushSoon();
      throw this.#refusal;
    }
    const payload = defaultPayloadConverter.toPayload(toTopicValue(topic, value));
    const data = Buffer.from(proto.temporal.api.common.v1.Payload.encode(payload).finish()).toString(
      'base64',
    );
    assertTopicItemFits(topic, data);
    if (this.#batches.reduce((sum, { bytes }) => sum + bytes, 0) > MAX_UNSENT_BYTES) {
      throw new LimitExceededError(
        'Too many topic items are waiting to be sent. Await flush() now and then.',
      );
    }
    this.#append({ topic, data });
    this.backend.unflushed.add(this);
    this.#flushSoon();
  }

  /** A batch that fails stays queued, and the next `flush()` sends it again or throws. */
  #flushSoon(): void {
    this.#timer ??= setTimeout(() => void this.flush().catch(() => {}), BATCH_INTERVAL_MS);
  }

  /** Resolves when all that was published so far is in the run's history. */
  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const last = this.#sequence;
    return (this.#sending = this.#sending
      .catch(() => {})
      .then(() => this.#send(last))
      .finally(() => this.#timer || this.backend.unflushed.delete(this)));
  }

  #append(item: PublishEntry): void {
    let batch = this.#batches.at(-1);
    if (!batch || batch.isSealed || batch.bytes + item.data.length > MAX_TOPIC_BATCH_BYTES) {
      batch = {
        input: { items: [], publisher_id: this.#id, sequence: ++this.#sequence },
        bytes: 0,
        isSealed: false,
      };
      this.#batches.push(batch);
    }
    batch.input.items.push(item);
    batch.bytes += item.data.length + item.topic.length;
  }

  async #send(lastSequence: number): Promise<void> {
    const { backend, workflowId } = this;
    for (
      let batch = this.#batches[0];
      batch && batch.input.sequence <= lastSequence;
      batch = this.#batches[0]
    ) {
      const { input } = batch;
      batch.isSealed = true;
      try {
        if (this.#sinceLook.batches >= LOOK_EVERY.batches || this.#sinceLook.bytes >= LOOK_EVERY.bytes)
          await this.#assertRoom();
        await sendSignal(backend, { workflowId }, 'publish to', PUBLISH_SIGNAL, input);
      } catch (error) {
        if (error instanceof LimitExceededError) this.#refusal = nonRetryable(error);
        throw error;
      }
      this.#refusal = undefined;
      this.#sinceLook.batches++;
      this.#sinceLook.bytes += batch.bytes;
      this.#batches.shift();
    }
  }

  async #assertRoom(): Promise<void> {
    const {
      backend: { history },
      workflowId,
    } = this;
    const { eventCount, sizeBytes } = await history.latest(workflowId);
    // Only reading the whole history counts its signals, and a short one cannot have too many.
    const signals = eventCount < ROOM.signals ? 0 : (await history.ownState({ workflowId })).signalCount;
    if (signals >= ROOM.signals || eventCount >= ROOM.events || sizeBytes >= ROOM.bytes) {
      throw new LimitExceededError(
        `The history of run "${workflowId}" has no room for more topic items. Publish less often, or have the run call ctx.continueAsNew().`,
      );
    }
    this.#sinceLook = { batches: 0, bytes: 0 };
  }
}
