import { deflateSync, inflateSync } from 'node:zlib';
import { InvalidCursorError } from '../../protocol/errors/index.js';
import { digest } from '../../protocol/util/digest.js';

/** How far a viewer has come in one run, and in each of its open children. */
export type Position = [
  /** Empty for a child that is still in its first. */
  executionId: string,
  eventId: number,
  index: number,
  /** By model step: how many characters of each part were given. */
  given: Record<string, number[]>,
  /** By step. A child that has given nothing yet is left out. */
  children: { [step: string]: Position },
];

const VERSION = 'c1';
const MAX_LENGTH = 500_000;
const MAX_DEPTH = 20;

/** A position with many children is compressed, so that it still fits in a header. */
const MAX_PLAIN_BYTES = 500;

export function encodeCursor(runId: string, position: Position): string {
  const json = Buffer.from(JSON.stringify(position));
  return prefixOf(runId) + (json.length > MAX_PLAIN_BYTES ? deflateSync(json) : json).toString('base64url');
}

export function decodeCursor(runId: string, cursor: string): Position {
  const prefix = prefixOf(runId);
  try {
    if (cursor.startsWith(prefix) && cursor.length <= MAX_LENGTH) {
      const bytes = Buffer.from(cursor.slice(prefix.length), 'base64url');
      const json =
        bytes[0] === '['.charCodeAt(0) ? bytes : inflateSync(bytes, { maxOutputLength: MAX_LENGTH });
      const position: unknown = JSON.parse(json.toString());
      if (isPosition(position, 0)) return position;
    }
  } catch {
    // It is refused below, as any other that is not ours.
  }
  throw new InvalidCursorError(runId);
}

function prefixOf(runId: string): string {
  return `${VERSION}-${digest(runId).slice(-5)}-`;
}

function isPosition(value: unknown, depth: number): value is Position {
  if (!Array.isArray(value) || value.length !== 5 || depth > MAX_DEPTH) return false;
  const [executionId, eventId, index, given, children] = value;
  const isCount = (count: unknown): boolean => Number.isSafeInteger(count) && (count as number) >= 0;
  return (
    typeof executionId === 'string' &&
    (/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(executionId) || (depth > 0 && executionId === '')) &&
    [eventId, index].every(isCount) &&
    Object.values(given).every((lengths) => Array.isArray(lengths) && lengths.every(isCount)) &&
    Object.values(children).every((child) => isPosition(child, depth + 1))
  );
}
