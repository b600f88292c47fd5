import { UnsupportedFormatError } from '../errors/index.js';
import type { Json } from '../util/values.js';
import { pack, type PackOptions, unpack } from './pack.js';

/**
 * The version of all that Perdure writes into a Temporal history. Stored runs must stay readable:
 * add optional fields freely, and raise this only with a migration in `fromRecord`.
 */
const FORMAT_VERSION = 1;

/** How every record starts as JSON. The payload codec tells records from users' plain values by it. */
export const RECORD_PREFIX = '{"perdure":';

/** A `Content` as it travels through Temporal. */
export interface Stored<Content> {
  perdure: number;
  /** Never set: it only carries the type. */
  content?: Content;
}

export function toRecord<Content extends object>(
  content: Content,
  subject = 'A record',
  options?: PackOptions,
): Stored<Content> {
  return { perdure: FORMAT_VERSION, ...(pack(content, subject, options) as Record<string, Json>) };
}

export function fromRecord<Content>({ perdure: version, ...content }: Stored<Content>): Content {
  if (version > FORMAT_VERSION) throw new UnsupportedFormatError("This run's history", version);
  return unpack(content) as Content;
}

function isRecord(value: unknown): value is Stored<never> {
  return typeof (value as Stored<unknown> | null | undefined)?.perdure === 'number';
}

/** Reads a value that should be a record, where code other than Perdure's may have written something else. */
export function maybeRecord<Content>(value: unknown): Content | undefined {
  return isRecord(value) ? fromRecord<Content>(value) : undefined;
}
