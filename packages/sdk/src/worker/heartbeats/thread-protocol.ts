import type { ConnectionOptions } from '@temporalio/client';
import type { Payload } from '@temporalio/common';

// What the watchdog's thread is told. It can hear nothing while the event loop is blocked, so it is told all beforehand.

export interface ThreadData {
  connection: ConnectionOptions;
  namespace: string;
  exitsOnBlockedTool: boolean;
  /** Indexed by `SHARED`. */
  shared: BigInt64Array;
}

export const SHARED = {
  /** When the event loop last ran, in ms since 1970. */
  lastTickMs: 0,
  /** The id of the tool whose code the event loop is in, or 0. */
  toolId: 1,
};

export const TICK_MS = 250;

export interface WatchedAttempt {
  taskToken: Uint8Array;
  intervalMs: number;
  /** Past the codecs already. */
  details?: Payload;
}

export interface WatchedTool {
  name: string;
  runId: string;
  timeoutMs: number;
  deadlineMs: number;
}

/** With no `attempt` or `tool`, that id has ended. */
export type ThreadMessage =
  | { type: 'attempt'; id: number; attempt?: WatchedAttempt; apiKey?: string }
  | { type: 'tool'; id: number; tool?: WatchedTool };
