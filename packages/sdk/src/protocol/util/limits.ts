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

/** No server that Perdure supports refuses an id or a name of this length. */
export const SAFE_ID_BYTES = 255;

export interface IdLimits {
  idBytes: number;
  /** The database's own limit, if it has one. */
  idCharacters?: number;
}

/** Why the server would refuse an id or a name, if it would. */
export function idProblem(id: string, { idBytes, idCharacters = Infinity }: IdLimits): string | undefined {
  const [bytes, characters] = [new TextEncoder().encode(id).length, [...id].length];
  if (bytes <= idBytes && characters <= idCharacters) return undefined;
  const excess =
    bytes > idBytes
      ? `${bytes} bytes, and this Temporal server takes ${idBytes}`
      : `${characters} characters, and this Temporal server's database takes ${idCharacters}`;
  return `"${id.slice(0, 40).toWellFormed()}…" has ${excess}. Use shorter ids and names.`;
}

/**
 * What one attempt's heartbeat may hold. Temporal keeps the last heartbeat of every open attempt, and terminates
 * a run at 8 MB of them. The nth step to be open gets an nth of this, so 1,000 steps stay under 4 MB on any number of workers.
 */
export function heartbeatBytesOf(openSteps = 1): number {
  return Math.min(100_000, Math.floor(600_000 / openSteps));
}

/** The room in a memo that is left for a payload's metadata, and for the other fields of the memo. */
export const MEMO_MARGIN_BYTES = 4_000;
