import { digest } from '../util/digest.js';
import { assertSize, SAFE_PAYLOAD_BYTES } from '../util/limits.js';
import { tagOf } from '../util/values.js';
import { packPlain } from './pack.js';

/** The name that Temporal's Workflow Streams use in every language. */
export const PUBLISH_SIGNAL = '__temporal_workflow_stream_publish';

export const MAX_TOPIC_BATCH_BYTES = 200_000;

/** Bytes stay bytes, as Temporal's own clients expect them. */
export function toTopicValue(topic: string, value: unknown): unknown {
  if (tagOf(value) === 'Uint8Array') return new Uint8Array(value as Uint8Array);
  return packPlain(value, `An item of topic "${topic}"`);
}

export function assertTopicItemFits(topic: string, encoded: string): void {
  const subject = `An item of topic "${topic}"`;
  assertSize(subject, encoded.length, SAFE_PAYLOAD_BYTES, 'Publish it in smaller pieces.');
}

/** What `retry()` knows an item by, so as not to publish it again. */
export function topicItemKey({ topic, data }: { topic: string; data: string }): string {
  return digest(`${topic}\n${data}`);
}
