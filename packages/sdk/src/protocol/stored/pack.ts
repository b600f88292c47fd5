import { UnserializableValueError } from '../errors/index.js';
import { fromBase64, toBase64 } from '../util/base64.js';
import { type Json, tagOf } from '../util/values.js';

const TAG = '$perdure';

const MAX_DEPTH = 200;

export interface PackOptions {
  /** Takes what an object's `toJSON()` gives in its place. That is for a tool's output, since the tool has acted by then. */
  usesToJson?: boolean;
}

/**
 * Turns a value into JSON that `unpack` restores. Plain JSON stays as it is, so other Temporal clients
 * read it; bytes, dates and the like become `{ $perdure: kind, value }`.
 *
 * @param subject Names the value in the error for what cannot be recorded.
 */
export function pack(root: unknown, subject: string, { usesToJson }: PackOptions = {}): Json {
  const path: (string | number)[] = [];
  const ancestors = new Set<unknown>();
  const tagged = (kind: string, value: Json = null): Json => ({ [TAG]: kind, value });

  function refuse(found: string): never {
    throw new UnserializableValueError(subject, path.slice(0, 20).join('.') || 'its root', found);
  }

  function packAt(key: string | number, value: unknown): Json {
    path.push(key);
    const packed = packValue(value);
    path.pop();
    return packed;
  }

  const packAll = (items: Iterable<unknown>): Json[] =>
    Array.from(items, (item, index) => packAt(index, item));

  function packValue(value: unknown): Json {
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
    if (typeof value === 'number') return Number.isFinite(value) ? value : tagged('number', String(value));
    if (typeof value === 'bigint') return tagged('bigint', String(value));
    if (value === undefined) return tagged('undefined');
    if (typeof value !== 'object') refuse(`a ${typeof value}`);
    if (ancestors.has(value)) refuse('a circular reference');
    if (ancestors.size >= MAX_DEPTH) refuse(`more than ${MAX_DEPTH} levels of nesting`);
    ancestors.add(value);
    const packed = packObject(value);
    ancestors.delete(value);
    return packed;
  }

  function packObject(value: object): Json {
    if (Array.isArray(value)) return packAll(value);
    switch (tagOf(value)) {
      case 'Uint8Array':
        return tagged('bytes', toBase64(value as Uint8Array));
      case 'ArrayBuffer':
        return tagged('buffer', toBase64(new Uint8Array(value as ArrayBuffer)));
      case 'Date':
        return tagged('date', (value as Date).toJSON());
      case 'URL':
        return tagged('url', (value as URL).href);
      case 'Map':
        return tagged('map', packAll(value as Map<unknown, unknown>));
      case 'Set':
        return tagged('set', packAll(value as Set<unknown>));
    }
    const { toJSON } = value as { toJSON?: unknown };
    if (usesToJson && typeof toJSON === 'function')
      return packValue(toJSON.call(value, String(path.at(-1) ?? '')));
    if (!isPlainData(value)) refuse(`an instance of ${value.constructor?.name || tagOf(value)}`);
    const entries = Object.entries(value)
      .filter(([, item]) => item !== undefined)
      .map(([key, item]): [string, Json] => [key, packAt(key, item)]);
    return Object.hasOwn(value, TAG) ? tagged('object', entries) : Object.fromEntries(entries);
  }

  return packValue(root);
}

export function unpack(json: unknown): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (Array.isArray(json)) return json.map(unpack);
  const { [TAG]: kind, value } = json as { [TAG]?: unknown; value: never };
  switch (kind) {
    case 'undefined':
      return undefined;
    case 'number':
      return Number(value);
    case 'bigint':
      return BigInt(value);
    case 'bytes':
      return fromBase64(value);
    case 'buffer':
      return fromBase64(value).buffer;
    case 'date':
      return new Date(value ?? Number.NaN);
    case 'url':
      return new URL(value);
    case 'map':
      return new Map(unpack(value) as [unknown, unknown][]);
    case 'set':
      return new Set(unpack(value) as unknown[]);
    case 'object':
      return Object.fromEntries(unpack(value) as [string, unknown][]);
    default:
      return Object.fromEntries(Object.entries(json).map(([key, item]) => [key, unpack(item)]));
  }
}

/** The value as it will be recorded, safe from later changes to the original. */
export function copy<Value>(value: Value, subject: string): Value {
  return unpack(pack(value, subject)) as Value;
}

/** Packs a run's input, its output or a signal's payload, where Temporal has its own form for no value. */
export function packPlain(value: unknown, subject: string): Json | undefined {
  return value === undefined ? undefined : pack(value, subject);
}

/** An instance of a class with no methods or accessors loses nothing by becoming a plain object. */
function isPlainData(value: object): boolean {
  if (tagOf(value) !== 'Object') return false;
  for (let type = Object.getPrototypeOf(value); type !== null; type = Object.getPrototypeOf(type)) {
    const isRoot = Object.getPrototypeOf(type) === null;
    if (!isRoot && Reflect.ownKeys(type).some((key) => key !== 'constructor')) return false;
  }
  return true;
}
