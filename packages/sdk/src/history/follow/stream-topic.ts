import { defaultPayloadConverter } from '@temporalio/common';
import proto from '@temporalio/proto';
import type { RunAddress } from '../../protocol/stored/ids.js';
import { unpack } from '../../protocol/stored/pack.js';
import { tagOf } from '../../protocol/util/values.js';
import type { ExecutionAddress } from '../source/history-source.js';
import { lookAt } from './locate.js';
import { type Tails, Wakeup } from './tails.js';
import { TopicLog } from './topic-log.js';

export interface TopicItem<Value = unknown> {
  topic: string;
  /** Its place in the log that all of the run's topics share. Subscribe from `offset + 1` to go on after it. */
  offset: number;
  data: Value;
}

/** A topic's items from an offset, or from the oldest that is left, until the run ends. */
export async function* streamTopic(
  tails: Tails,
  { workflowId, turn }: RunAddress,
  topic: string,
  fromOffset: number,
  signal: AbortSignal,
): AsyncGenerator<TopicItem, void> {
  const wakeup = new Wakeup();
  signal.addEventListener('abort', wakeup.notify);
  const latest = await lookAt(tails, { workflowId, turn }, ({ execution, lastEventId }) => ({
    ...execution,
    lastEventId,
  }));
  let offset = fromOffset;

  /** Returns the execution that follows this one. What had happened by `joinedAt` is applied in one go. */
  async function* follow(
    execution: ExecutionAddress,
    joinedAt: number,
  ): AsyncGenerator<TopicItem, ExecutionAddress | undefined> {
    const { tail, release } = tails.watch(execution, { notify: wakeup.notify, wantsPreviews: false });
    const log = new TopicLog();
    try {
      await tails
        .until(execution, ({ lastEventId }) => lastEventId >= joinedAt || undefined, { signal })
        .catch(() => {});
      for (let index = 0; !signal.aborted;) {
        const entry = tail.entries[index];
        const isEnd = entry?.type === 'run-end' && (entry.turn === turn || entry.turn === undefined);
        if (!entry || entry.place[0] > joinedAt || entry.type === 'continued' || isEnd) {
          for (offset = Math.max(offset, log.state.base_offset); offset < log.end; offset++) {
            const item = log.state.log[offset - log.state.base_offset]!;
            if (item.topic === topic) yield { topic, offset, data: decode(item.data) };
          }
        }
        if (entry?.type === 'continued') return { workflowId, executionId: entry.executionId };
        if (isEnd) break;
        if (entry) log.apply(tail.entries[index++]!);
        else if (tail.failure) throw tail.failure.error;
        else if (index === tail.entries.length) await wakeup.next();
      }
      return undefined;
    } finally {
      release();
    }
  }

  let execution = yield* follow(latest, latest.lastEventId);
  while (execution) execution = yield* follow(execution, 0);
}

function decode(wire: string): unknown {
  const payload = proto.temporal.api.common.v1.Payload.decode(Buffer.from(wire, 'base64'));
  const value = defaultPayloadConverter.fromPayload(payload);
  return tagOf(value) === 'Uint8Array' ? value : unpack(value);
}
