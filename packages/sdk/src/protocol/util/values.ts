import { toBase64 } from './base64.js';

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** Where no type was given or registered, values are not checked, as in JavaScript. */
// oxlint-disable-next-line typescript/no-explicit-any
export type Unchecked = any;

/** A value as it arrives after being recorded: the same, except that a `Buffer` is a `Uint8Array`. */
export type Recorded<Value> = Value extends Uint8Array
  ? Uint8Array
  : Value extends Date | URL | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
    ? Value
    : Value extends object
      ? { [Key in keyof Value]: Recorded<Value[Key]> }
      : Value;

/** The built-in kind of a value. Unlike `instanceof`, it holds across the sandbox's border. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** What `JSON.stringify` would keep, for a model to read. Bytes become base64, maps and sets lists. */
export function toPlainJson(value: unknown): Json {
  const text = JSON.stringify(value, function (this: Record<string, unknown>, key, converted: unknown) {
    const item = this[key];
    const kind = tagOf(item);
    if (kind === 'Uint8Array') return toBase64(item as Uint8Array);
    if (kind === 'ArrayBuffer') return toBase64(new Uint8Array(item as ArrayBuffer));
    if (kind === 'Map' || kind === 'Set') return [...(item as Iterable<unknown>)];
    return kind === 'BigInt' ? String(item) : converted;
  });
  return text === undefined ? null : JSON.parse(text);
}

/** The size of a packed value in a payload. */
export function byteLength(json: unknown): number {
  return json === undefined ? 0 : new TextEncoder().encode(JSON.stringify(json)).length;
}

/** The fields of a value that may be anything. Each is `unknown`, or else as the given shape has it, and may be missing. */
export function fieldsOf<Shape = Record<string, unknown>>(value: unknown): Partial<Shape> {
  return Object(value);
}
