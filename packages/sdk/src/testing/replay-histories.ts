import { Worker as TemporalWorker } from '@temporalio/worker';
import { resolveSettings } from '../backend/settings.js';
import { convertersFor } from '../connection/data-converter.js';
import { installTemporalRuntime } from '../observability/temporal-runtime.js';
import { messageOf } from '../protocol/stored/error-record.js';
import { NO_PROMISE_STACKS } from '../worker/bundling/prelude.js';
import { bundleFor, type WorkerOptions } from '../worker/create-worker.js';

export interface ReplayOptions extends Pick<
  WorkerOptions,
  'workflowsPath' | 'bundlePath' | 'payloadStore' | 'encryption' | 'temporal'
> {
  /** Each as Temporal's client fetches it, or as `temporal workflow show --output json` prints it. */
  histories: Iterable<RecordedHistory> | AsyncIterable<RecordedHistory>;
}

export interface RecordedHistory {
  workflowId: string;
  history: object;
}

export interface ReplayResult {
  workflowId: string;
  /** Why this code could not carry the run on. Absent if it could. */
  error?: string;
}

/** Checks recorded runs against the code at hand. It needs no server, and runs no step. */
export async function replayHistories(options: ReplayOptions): Promise<ReplayResult[]> {
  const { dataConverter } = convertersFor(resolveSettings(options), options.temporal?.dataConverter);
  const workflowBundle = { code: NO_PROMISE_STACKS + (await bundleFor(options)) };
  installTemporalRuntime();
  const results: ReplayResult[] = [];
  // Temporal waits for ever on a history that no worker has worked on, where no code can differ.
  async function* begun(): AsyncGenerator<RecordedHistory> {
    for await (const recorded of options.histories) {
      if (isUntouched(recorded.history)) results.push({ workflowId: recorded.workflowId });
      else yield recorded;
    }
  }
  for await (const { workflowId, error } of TemporalWorker.runReplayHistories(
    { workflowBundle, dataConverter },
    begun(),
  )) {
    results.push({ workflowId, ...(error && { error: causeOf(messageOf(error)) }) });
  }
  return results;
}

function isUntouched({ events }: { events?: unknown }): boolean {
  const has = (attributes: string): boolean =>
    (events as Record<string, unknown>[]).some((event) => event[attributes]);
  return (
    Array.isArray(events) &&
    has('workflowExecutionStartedEventAttributes') &&
    !has('workflowTaskCompletedEventAttributes')
  );
}

/** Temporal wraps the one sentence that matters in a dump of its Rust structures. */
function causeOf(message: string): string {
  const [, quoted] = /Failure { message: "((?:[^"\\]|\\.)*)"/.exec(message) ?? [];
  return quoted?.replace(/\\(["'\\n])/g, (_, char) => (char === 'n' ? '\n' : char)) ?? message;
}
