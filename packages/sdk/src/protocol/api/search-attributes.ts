import { type Check, must, record } from '../util/checks.js';
import { byteLength, tagOf } from '../util/values.js';

export type SearchAttributeValue = string | number | boolean | Date | readonly string[];

/** Values that Temporal indexes for `client.list()`. They are never encrypted. */
export type SearchAttributes = Record<string, SearchAttributeValue>;

/** `null` removes an attribute. */
export type SearchAttributeChanges = Record<string, SearchAttributeValue | null>;

/** In the order of Temporal's `IndexedValueType`, which counts from 1. */
export const ATTRIBUTE_TYPES = [
  'TEXT',
  'KEYWORD',
  'INT',
  'DOUBLE',
  'BOOL',
  'DATETIME',
  'KEYWORD_LIST',
] as const;

export type AttributeType = (typeof ATTRIBUTE_TYPES)[number];

export interface TypedAttribute {
  key: { name: string; type: AttributeType };
  value: SearchAttributeValue | null;
}

/** Temporal terminates a run that sets a value of over 2 KB. */
const MAX_VALUE_BYTES = 1_900;

export const isAttributeName = (name: string): boolean => /^[A-Za-z_][\w.-]{0,199}$/.test(name);

/** Whether the server keeps this search attribute for itself. */
export const isReservedAttribute = (name: string): boolean =>
  /^(Temporal|(BuildIds|BinaryChecksums|BatcherUser|BatcherNamespace)$)/.test(name);

const isText = (value: unknown): boolean =>
  typeof value === 'string' && value.isWellFormed() && !value.includes('\0');

function isValue(value: unknown): boolean {
  if (tagOf(value) === 'Date') return /^\d{4}-/.test((value as Date).toJSON() ?? '');
  if (Array.isArray(value) ? value.length > 0 && value.every(isText) : isText(value))
    return byteLength(value) <= MAX_VALUE_BYTES;
  return typeof value === 'boolean' || Number.isFinite(value);
}

export const attributeValueCheck = must(
  `a number, a boolean, a Date, or up to ${MAX_VALUE_BYTES} bytes of valid text or of a list of texts`,
  isValue,
);

/** An object with attribute names as keys. */
export function attributesOf(valueCheck: Check): Check {
  return (given) => {
    if (tagOf(given) !== 'Object') return record(given);
    return Object.entries(given as object).flatMap(([path, value]) =>
      isAttributeName(path) && !isReservedAttribute(path)
        ? valueCheck(value).map(({ message }) => ({ path, message }))
        : [{ path, message: "must be a name of letters, digits, _, . and -, and not one of Temporal's own" }],
    );
  };
}

export const attributesCheck = attributesOf(attributeValueCheck);
export const attributeChangesCheck = attributesOf((value) =>
  value === null ? [] : attributeValueCheck(value),
);

/** An attribute without a registered type gets one that fits its value. The server goes by its own. */
export function withTypes(
  attributes: SearchAttributeChanges,
  registered?: ReadonlyMap<string, AttributeType>,
): TypedAttribute[] {
  return Object.entries(attributes).map(([name, value]) => ({
    key: { name, type: registered?.get(name) ?? typeOf(value) },
    value,
  }));
}

function typeOf(value: SearchAttributeValue | null): AttributeType {
  if (Array.isArray(value)) return 'KEYWORD_LIST';
  if (typeof value === 'number') return Number.isInteger(value) ? 'INT' : 'DOUBLE';
  if (typeof value === 'boolean') return 'BOOL';
  return tagOf(value) === 'Date' ? 'DATETIME' : 'KEYWORD';
}
