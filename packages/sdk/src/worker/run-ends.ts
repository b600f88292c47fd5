import type { InjectedSinks } from '@temporalio/worker';
import type { Sinks } from '@temporalio/workflow';
import type { Backend } from '../backend/backend.js';
import { RUN_END_SINK } from '../protocol/util/sandbox.js';

/** Must return at once and never throw: the run's workflow task waits for it. */
type Listener = (backend: Backend, runId: string) => void;

const listeners = new Set<Listener>();

/** Hears of each run and turn that a worker of this process ends. Returns a function that removes the listener. */
export function onRunEnd(listener: Listener): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

export function runEndSink(backend: Backend): InjectedSinks<Sinks> {
  const fn = (_info: unknown, runId: string): void =>
    listeners.forEach((listener) => listener(backend, runId));
  return { [RUN_END_SINK]: { runEnd: { fn } } };
}
