import { getExternalWorkflowHandle } from '@temporalio/workflow';
import { LimitExceededError } from '../../protocol/errors/index.js';
import type { OpenMessage } from '../../protocol/stored/inbox.js';
import { packPlain } from '../../protocol/stored/pack.js';
import { byteLength } from '../../protocol/util/values.js';
import type { Ending } from '../run/ending.js';
import type { Run } from '../run/run.js';
import { type TurnEnding, Turns } from './turns.js';

/** Temporal allows an execution 2,000 signals on their way at once. */
const MAX_SUBSCRIBERS = 1_000;

/** How long a topic outlives its last subscriber. */
const UNUSED_MS = 10 * 60_000;

/**
 * One topic of `ctx.publish`. It passes each message to its subscribers as a signal, which Temporal delivers
 * once whether or not they have a worker, so none can hold up another.
 */
export function hostChannel(root: Run, topic: string): Promise<Ending> {
  const subscribers = new Set(root.state as string[] | undefined);

  async function signalAll(name: string, value?: unknown): Promise<void> {
    const payload = packPlain(value, 'The message');
    const bytes = byteLength(payload);
    const deliveries = [...subscribers].map(async (id) => {
      await root.outbox.reserve(bytes);
      // It fails for a subscriber that has ended.
      await getExternalWorkflowHandle(id)
        .signal(name, payload)
        .catch(() => subscribers.delete(id));
    });
    await Promise.all(deliveries);
  }

  async function perform(_: Run, { handler, input }: OpenMessage): Promise<TurnEnding> {
    // Only a signal shows which of them have ended.
    if (handler?.name === 'subscribe' && subscribers.size >= MAX_SUBSCRIBERS)
      await signalAll('perdure.probe');
    if (handler?.name === 'publish') await signalAll(topic, input);
    else if (handler?.name === 'unsubscribe') subscribers.delete(input as string);
    else if (subscribers.size < MAX_SUBSCRIBERS) subscribers.add(input as string);
    else
      throw new LimitExceededError(
        `The topic "${topic}" has ${MAX_SUBSCRIBERS} subscribers already. Split it.`,
      );
    return { output: undefined };
  }

  return new Turns(root, {
    capacity: 10_000,
    subject: `The subscribers of topic "${topic}"`,
    admit: () => undefined,
    optionsFor: () => ({}),
    perform,
    carry: () => ({ state: [...subscribers] }),
    whenIdle: () => (subscribers.size === 0 ? { afterMs: UNUSED_MS, action: 'close' } : undefined),
  }).run();
}
