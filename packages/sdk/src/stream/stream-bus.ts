import type { Cipher } from '../connection/cipher.js';
import type { PreviewChunk } from '../protocol/api/previews.js';
import type { Logger } from '../protocol/util/logger.js';

/** One attempt at a model step. */
export interface AttemptKey {
  workflowId: string;
  executionId: string;
  attemptId: string;
}

export interface PreviewWriter {
  /** Never throws and never waits. */
  write(chunk: PreviewChunk): void;
  end(): void;
}

/**
 * Carries tokens from a worker to viewers while a model is writing. It may lose or repeat chunks:
 * the recorded answer is the truth, and readers fill in from it. Only Perdure's own classes implement it.
 */
export interface StreamBus {
  /** Called once by each worker or client that uses the bus. Returns the function that lets go of it. */
  attach(logger: Logger): Promise<() => Promise<void>>;

  /**
   * @param heartbeat Sets what the activity's heartbeats carry.
   * @param cipher For a bus that keeps chunks outside this process and Temporal.
   * @internal
   */
  open(attempt: AttemptKey, heartbeat: (chunks: PreviewChunk[]) => void, cipher?: Cipher): PreviewWriter;

  /**
   * Hands over the attempt's chunks from its start, until the signal aborts.
   * The first call has what there is so far, which may be nothing.
   * @internal
   */
  read(
    attempt: AttemptKey,
    receive: (chunks: PreviewChunk[]) => void,
    signal: AbortSignal,
    cipher?: Cipher,
  ): void;
}

/** The bus as one worker or client uses it. Others may share it, with other keys. */
export function withCipher(bus: StreamBus, cipher: Cipher): StreamBus {
  return {
    attach: (logger) => bus.attach(logger),
    open: (attempt, heartbeat) => bus.open(attempt, heartbeat, cipher),
    read: (attempt, receive, signal) => bus.read(attempt, receive, signal, cipher),
  };
}

export const keyOf = ({ executionId, attemptId }: AttemptKey): string => `${executionId}:${attemptId}`;
