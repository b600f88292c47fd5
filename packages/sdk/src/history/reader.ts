import type { Client } from '@temporalio/client';
import type { PayloadCodec } from '@temporalio/common';
import type { LongPolls } from '../connection/long-polls.js';
import { HeartbeatStreamBus } from '../stream/heartbeat-stream-bus.js';
import type { StreamBus } from '../stream/stream-bus.js';
import { awaitEnd, awaitTurnEnd } from './follow/await-end.js';
import { streamEvents } from './follow/stream-events.js';
import { streamTopic } from './follow/stream-topic.js';
import { Tails } from './follow/tails.js';
import { AttemptFinder } from './source/attempt-finder.js';
import { CancelWatch } from './source/cancel-watch.js';
import { type ExecutionAddress, HistorySource } from './source/history-source.js';
import { differingStep } from './views/differing-step.js';
import { readHost } from './views/host.js';
import { carryOver } from './views/journal.js';
import { readMessages, readTranscript } from './views/messages.js';
import { readEndedRuns, readOrigin } from './views/origin.js';
import { readPending } from './views/pending.js';
import { readReopening } from './views/reopening.js';
import { readServiceHistory } from './views/service-history.js';
import { readOwnState, readState, untilOwnState } from './views/state.js';
import { stopAbove } from './views/stop-above.js';
import { readTimeline } from './views/timeline.js';
import { readTurnRetry } from './views/turn-retry.js';

/** The one way to read history. It writes nothing, and needs no worker. Each view is described where it is defined. */
export class HistoryReader {
  /** Carries the previews. Without one of the user's, they ride on heartbeats. */
  readonly bus: StreamBus;
  readonly #source: HistorySource;
  readonly #tails: Tails;
  readonly #cancels: CancelWatch;

  constructor(client: Client, codec: PayloadCodec, bus?: StreamBus, polls?: LongPolls) {
    this.#source = new HistorySource(client, codec, polls);
    this.bus = bus ?? new HeartbeatStreamBus((execution) => this.#source.heartbeats(execution));
    this.#tails = new Tails(this.#source, this.bus);
    this.#cancels = new CancelWatch(this.#source);
  }

  // What a run's handle shows.
  readonly state = this.#view(readState);
  readonly events = this.#view(streamEvents);
  readonly messages = this.#view(readMessages);
  readonly end = this.#view(awaitEnd);
  readonly topic = this.#view(streamTopic);

  // What the client needs in order to act.
  readonly ownState = this.#view(readOwnState);
  readonly untilOwnState = this.#view(untilOwnState);
  readonly host = this.#view(readHost);
  readonly reopening = this.#view(readReopening);
  readonly turnEnd = this.#view(awaitTurnEnd);
  readonly stopAbove = this.#view(stopAbove);
  readonly carryOver = this.#view(carryOver);
  readonly turnRetry = this.#view(readTurnRetry);

  // What the chat handler, the command and @perdure/eval show.
  readonly transcript = this.#view(readTranscript);
  readonly timeline = this.#view(readTimeline);
  readonly serviceMessages = this.#view(readServiceHistory);
  readonly pending = this.#view(readPending);
  readonly differingStep = this.#view(differingStep);
  readonly origin = this.#view(readOrigin);
  readonly endedRuns = this.#view(readEndedRuns);

  latest(workflowId: string): ReturnType<HistorySource['latest']> {
    return this.#source.latest(workflowId);
  }

  assertReadable(workflowId: string): Promise<void> {
    return this.#source.assertReadable(workflowId);
  }

  attempts(execution: ExecutionAddress): AttemptFinder {
    return new AttemptFinder(this.#source, execution);
  }

  watchCancels(execution: ExecutionAddress, listener: () => void): () => void {
    return this.#cancels.watch(execution, listener);
  }

  close(): void {
    this.#source.close();
  }

  #view<Rest extends unknown[], Result>(
    read: (tails: Tails, ...rest: Rest) => Result,
  ): (...rest: Rest) => Result {
    return (...rest) => read(this.#tails, ...rest);
  }
}
