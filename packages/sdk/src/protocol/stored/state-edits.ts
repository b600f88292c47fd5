// Steps that run side by side each start from the same state. What one changed must not undo what another did.
import { digest } from '../util/digest.js';
import { fieldsOf, tagOf } from '../util/values.js';
import { pack } from './pack.js';

/** How a step came by the new value of each field that it changed. */
export type StateEdits = Record<string, Edit>;

interface Edit {
  /** A digest of the value that the step started from. */
  was: string;
  /** For a list that only grew: by how many items. */
  appended?: number;
  /** For an object. */
  fields?: StateEdits;
}

const digestOf = (value: unknown): string => digest(JSON.stringify(pack(value, 'The state')));

const isObject = (value: unknown): value is Record<string, unknown> => tagOf(value) === 'Object';

export function editsOf(before: unknown, patch: object): StateEdits {
  const edits = Object.entries(patch).flatMap(([key, value]): [string, Edit][] => {
    const old = fieldsOf(before)[key];
    const was = digestOf(old);
    if (digestOf(value) === was) return [];
    const list = old ?? [];
    if (
      Array.isArray(value) &&
      Array.isArray(list) &&
      digestOf(value.slice(0, list.length)) === digestOf(list)
    )
      return [[key, { was, appended: value.length - list.length }]];
    if (!isObject(value) || !isObject(old ?? {})) return [[key, { was }]];
    const removed = Object.fromEntries(Object.keys(old ?? {}).map((name) => [name, undefined]));
    return [[key, { was, fields: editsOf(old, { ...removed, ...value }) }]];
  });
  return Object.fromEntries(edits);
}

/**
 * The patch as it applies to the state now. Items that were appended go after those of other steps, and objects merge.
 *
 * @throws If another step has changed the same value in any other way.
 */
export function rebase(state: unknown, patch: object, edits: StateEdits, path: string[] = []): object {
  const rebased = Object.entries(edits).map(([key, { was, appended, fields }]) => {
    const [now, value] = [fieldsOf(state)[key], fieldsOf(patch)[key]];
    if (digestOf(now) === was) return [key, value];
    if (appended !== undefined && Array.isArray(now))
      return [key, [...now, ...(value as unknown[]).slice((value as unknown[]).length - appended)]];
    if (fields && isObject(now))
      return [key, { ...now, ...rebase(now, value as object, fields, [...path, key]) }];
    // Only a flag can be set twice. Two steps that each add 1 to anything else also agree on the result.
    if (value === now && (typeof value === 'boolean' || value === null || value === undefined))
      return [key, value];
    throw new Error(
      `The call ran, but its change to the state was not kept: another call changed "${[...path, key].join('.')}" at the same time. ` +
        'Make such calls one after the other.',
    );
  });
  return Object.fromEntries(rebased);
}
