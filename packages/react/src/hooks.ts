import type { RunState } from '@perdure/sdk/client';
import { useCallback, useInsertionEffect, useMemo, useRef, useState, useSyncExternalStore } from 'react';
import { toError } from './errors.js';
import { GatewayClient, type GatewayOptions } from './gateway-client.js';
import { RunStream, type RunStreamSnapshot, type StreamOptions } from './run-stream.js';
import { type PollOptions, type PollSnapshot, StatePoller } from './state-poller.js';
import type { Store } from './store.js';
import { gatewayEventsUrl, gatewayTokenStreamUrl } from './urls.js';

/** Without a run id, a hook does nothing. */
type RunId = string | null | undefined;

export interface RunStreamResult extends RunStreamSnapshot {
  /** Whether more may arrive. */
  isStreaming: boolean;
  /** Goes on from where the stream closed: after an `error`, or after a failed run was retried. */
  reconnect(): void;
}

export type TokenStreamResult = Pick<
  RunStreamResult,
  'text' | 'status' | 'runError' | 'connection' | 'error' | 'isStreaming' | 'reconnect'
>;

export interface StreamStateResult<State = RunState> extends PollSnapshot<State> {
  /** Asks now, and goes on polling if that had stopped. */
  refresh(): void;
}

export interface SendSignalResult {
  /** Resolves to whether the signal was accepted, and never rejects. It is sent once. */
  send(runId: string, name: string, payload?: unknown): Promise<boolean>;
  isSending: boolean;
  /** Why the latest signal failed. Cleared when another is sent. */
  error?: Error;
}

/** A run's text, steps, status, cost and approvals, from its start and over one connection. */
export function useRunStream(runId: RunId, options: GatewayOptions & StreamOptions = {}): RunStreamResult {
  return useStream(runId, (id) => gatewayEventsUrl(options.baseURL ?? '', id), options);
}

/** Only a run's text, from the gateway. */
export function useGatewayTokenStream(
  options: GatewayOptions & StreamOptions & { workflowId: RunId },
): TokenStreamResult {
  return useStream(options.workflowId, (id) => gatewayTokenStreamUrl(options.baseURL ?? '', id), options);
}

/** Only a run's text, from a route of your own that serves `pipeStreamToResponse(run.stream({ after }))`. */
export function useWorkflowTokenStream(
  options: StreamOptions & { workflowId: RunId; getTokenStreamUrl(workflowId: string): string },
): TokenStreamResult {
  return useStream(options.workflowId, options.getTokenStreamUrl, options);
}

/** Polls the gateway for a run's state until the run ends. */
export function useGatewayStreamState(
  options: GatewayOptions & PollOptions & { workflowId: RunId },
): StreamStateResult {
  const queryFn = (id: string, signal: AbortSignal) => new GatewayClient(options).getState(id, signal);
  return usePoller({ ...options, queryFn }, options.baseURL);
}

interface QueryOptions<State> extends PollOptions {
  workflowId: RunId;
  queryFn(workflowId: string, signal: AbortSignal): State | PromiseLike<State>;
}

/** Polls a function of your own for a run's state until the run ends. */
export function useWorkflowStreamState<State = RunState>(
  options: QueryOptions<State>,
): StreamStateResult<State> {
  return usePoller(options);
}

/** Feeds `ctx.waitForSignal`. */
export function useSendSignal(options: GatewayOptions = {}): SendSignalResult {
  const latest = useLatest(options);
  const [sending, setSending] = useState(0);
  const [error, setError] = useState<Error>();
  const send = useCallback<SendSignalResult['send']>(
    async (runId, name, payload) => {
      setSending((count) => count + 1);
      setError(undefined);
      try {
        await new GatewayClient(latest()).signal(runId, name, payload);
        return true;
      } catch (thrown) {
        setError(toError(thrown));
        return false;
      } finally {
        setSending((count) => count - 1);
      }
    },
    [latest],
  );
  return { send, isSending: sending > 0, error };
}

function useStream(runId: RunId, urlOf: (runId: string) => string, options: StreamOptions): RunStreamResult {
  const latest = useLatest(options);
  const url = runId && urlOf(runId);
  const stream = useMemo(
    () => new RunStream(runId && url ? { runId, url } : undefined, latest),
    [runId, url, latest],
  );
  const snapshot = useStore(stream);
  const isStreaming = snapshot.connection !== 'idle' && snapshot.connection !== 'closed';
  return { ...snapshot, isStreaming, reconnect: stream.restart };
}

/** @param server Where `queryFn` asks. Another server's run of the same id is another run. */
function usePoller<State>(options: QueryOptions<State>, server?: string): StreamStateResult<State> {
  const latest = useLatest(options);
  const { workflowId } = options;
  const poller = useMemo(
    () => new StatePoller(workflowId ? (signal) => latest().queryFn(workflowId, signal) : undefined, latest),
    [workflowId, server, latest],
  );
  return { ...useStore(poller), refresh: poller.restart };
}

function useStore<Snapshot extends object>({ subscribe, getSnapshot }: Store<Snapshot>): Snapshot {
  return useSyncExternalStore(subscribe, getSnapshot, getSnapshot);
}

/** Lets options be written inline: a new object or function does not start a new connection. */
function useLatest<Value>(value: Value): () => Value {
  const ref = useRef(value);
  useInsertionEffect(() => {
    ref.current = value;
  });
  return useCallback(() => ref.current, []);
}
