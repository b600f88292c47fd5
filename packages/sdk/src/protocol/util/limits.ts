import { PayloadTooLargeError } from '../errors/index.js';

/** Temporal refuses a payload of 2 MiB. This leaves room for the metadata and for codecs that add bytes. */
export const MAX_PAYLOAD_BYTES = 2_000_000;

/** A payload up to this size fits whatever the codecs do with it, so it is sent without being measured. */
export const SAFE_PAYLOAD_BYTES = 1_000_000;

/** The input and the result of a local tool are both kept in one history marker. */
export const MAX_LOCAL_TOOL_BYTES = 64_000;

/** Temporal fails a run with more than 2,000 open activities or children. */
export const MAX_OPEN_STEPS = 1_000;

/** Calls past this many in one model answer are refused, and the model is told. */
export const MAX_CALLS_PER_ANSWER = 128;

export const MAX_CHILD_DEPTH = 10;

/** Temporal terminates an execution at 51,200 events or 50 MiB. A run fails cleanly before that. */
export const MAX_HISTORY_EVENTS = 45_000;
export const MAX_HISTORY_BYTES = 44_000_000;

/** A worker that misses heartbeats for this long is taken for dead. */
export const HEARTBEAT_TIMEOUT_MS = 8_000;

/** Throws `PayloadTooLargeError` if a size is over its limit. */
export function assertSize(subject: string, sizeBytes: number, limitBytes: number, remedy?: string): void {
  if (sizeBytes > limitBytes) throw new PayloadTooLargeError(subject, sizeBytes, limitBytes, remedy);
}
