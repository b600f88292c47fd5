import type { TranscriptItem } from '../../protocol/api/messages.js';
import { localResultsOf } from '../../protocol/stored/questions.js';
import { attemptIdOf } from '../../protocol/stored/step-records.js';
import { startItems } from '../../protocol/transcript/transcript-change.js';
import { EventPayloads } from './event-payloads.js';
import type { ExecutionAddress, HistoryEvent, HistorySource } from './history-source.js';

/** Looks up finished attempts in an execution's history, reading back from its end no further than it must. */
export class AttemptFinder {
  readonly #payloads: EventPayloads;
  readonly #events: AsyncGenerator<HistoryEvent>;
  /** By the id of the event that scheduled them. */
  readonly #completions = new Map<number, HistoryEvent>();
  readonly #found = new Map<string, () => Promise<{ request: unknown; result: unknown }>>();

  constructor(
    private readonly source: HistorySource,
    private readonly execution: ExecutionAddress,
  ) {
    this.#payloads = new EventPayloads(source, execution.workflowId);
    this.#events = source.backwards(execution);
  }

  /** The messages that the execution started with. */
  async startItems(): Promise<TranscriptItem[]> {
    const { input, envelope } = await this.#payloads.opened(await this.source.firstEvent(this.execution));
    return startItems(input, envelope);
  }

  async find<Request, Result>(attemptId: string): Promise<{ request: Request; result: Result }> {
    while (!this.#found.has(attemptId)) {
      const next = await this.#events.next();
      if (next.done) throw new Error(`The run's history has no finished attempt "${attemptId}".`);
      await this.#index(next.value);
    }
    return (await this.#found.get(attemptId)!()) as { request: Request; result: Result };
  }

  async #index(event: HistoryEvent): Promise<void> {
    const payloads = this.#payloads;
    const completed = event.activityTaskCompletedEventAttributes;
    if (completed) this.#completions.set(Number(completed.scheduledEventId), event);

    const scheduled = event.activityTaskScheduledEventAttributes;
    const completion = scheduled && this.#completions.get(Number(event.eventId));
    if (scheduled && completion) {
      this.#found.set(scheduled.activityId!, async () => ({
        request: await payloads.record(scheduled.input),
        result: await payloads.record(completion.activityTaskCompletedEventAttributes!.result),
      }));
    }

    for (const local of localResultsOf(await payloads.marker(event))) {
      if ('result' in local)
        this.#found.set(attemptIdOf(local), async () => ({ request: local, result: local.result }));
    }
  }
}
