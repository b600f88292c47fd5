import type { Connection } from '@temporalio/client';
import type { SearchAttributePair } from '@temporalio/common';
import { decodeTypedSearchAttributes } from '@temporalio/common/lib/converter/payload-search-attributes.js';
import type { temporal } from '@temporalio/proto';
import type { Namespace } from '../../backend/backend.js';
import { GRPC, grpcCodeOf } from '../../connection/grpc.js';
import {
  ATTRIBUTE_TYPES,
  type AttributeType,
  isReservedAttribute,
  type SearchAttributeChanges,
  type SearchAttributes,
  withTypes,
} from '../../protocol/api/search-attributes.js';
import { UnknownSearchAttributeError } from '../../protocol/errors/index.js';
import { assertInput, type Check, flag, listOf, must, text } from '../../protocol/util/checks.js';
import { tagOf } from '../../protocol/util/values.js';
import { typedErrors } from './typed-errors.js';

type Types = ReadonlyMap<string, AttributeType>;

const CACHE_MS = 60_000;
const LOOKUP_TIMEOUT_MS = 10_000;
const UNIMPLEMENTED = 12;

const VALUE_CHECKS: Record<AttributeType, Check> = {
  TEXT: text,
  // Temporal's SQL stores have no room for more, and would drop the run from lists.
  KEYWORD: must(
    'a string of at most 255 characters',
    (value) => typeof value === 'string' && value.length <= 255,
  ),
  INT: must('a whole number', Number.isSafeInteger),
  DOUBLE: must('a number', Number.isFinite),
  BOOL: flag,
  DATETIME: must('a Date', (value) => tagOf(value) === 'Date'),
  KEYWORD_LIST: listOf(text),
};

const cache = new WeakMap<Namespace, { types: Types | undefined; expiresAt: number }>();

/**
 * The namespace's attributes, which include `names`, or else `UnknownSearchAttributeError`.
 * Returns nothing where the server keeps them to itself, as Temporal Cloud does.
 */
export async function registeredTypes(backend: Namespace, names: string[]): Promise<Types | undefined> {
  if (names.length === 0) return undefined;
  const unknownIn = (types?: Types): string | undefined => types && names.find((name) => !types.has(name));
  const known = cache.get(backend);
  if (known && known.expiresAt > Date.now() && !unknownIn(known.types)) return known.types;
  const types = await typedErrors('any', () => fetchTypes(backend));
  cache.set(backend, { types, expiresAt: Date.now() + CACHE_MS });
  const unknown = unknownIn(types);
  if (unknown) throw new UnknownSearchAttributeError(unknown, [...types!.keys()]);
  return types;
}

export function assertOfType(name: string, type: AttributeType | undefined, value: unknown): void {
  if (type) assertInput(`the search attribute "${name}"`, VALUE_CHECKS[type], value);
}

/** Checks names and values against the server's attributes, and gives them as Temporal's client takes them. */
export async function typedAttributes(
  backend: Namespace,
  attributes: SearchAttributeChanges = {},
): Promise<SearchAttributePair[]> {
  const types = await registeredTypes(backend, Object.keys(attributes));
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null) assertOfType(name, types?.get(name), value);
  }
  return withTypes(attributes, types) as SearchAttributePair[];
}

/** The user's own among an execution's attributes. */
export function ownAttributes(all: temporal.api.common.v1.ISearchAttributes | null = null): SearchAttributes {
  const pairs = decodeTypedSearchAttributes(all?.indexedFields).getAll();
  return Object.fromEntries(
    pairs.filter(({ key }) => !isReservedAttribute(key.name)).map(({ key, value }) => [key.name, value]),
  );
}

/** What a retry takes over: the user's attributes as the run left them, and the schedule that started it. */
export async function inheritedAttributes(
  backend: Namespace,
  workflowId: string,
): Promise<SearchAttributePair[]> {
  const { workflowExecutionInfo: info } = await typedErrors(workflowId, () =>
    backend.temporal.workflowService.describeWorkflowExecution({
      namespace: backend.settings.namespace,
      execution: { workflowId },
    }),
  );
  return decodeTypedSearchAttributes(info?.searchAttributes?.indexedFields)
    .getAll()
    .filter(({ key }) => !isReservedAttribute(key.name) || key.name.startsWith('TemporalScheduled'));
}

async function fetchTypes({ temporal: client, settings }: Namespace): Promise<Types | undefined> {
  const { operatorService } = client.connection as Connection;
  try {
    const { customAttributes } = await client.withDeadline(Date.now() + LOOKUP_TIMEOUT_MS, () =>
      operatorService.listSearchAttributes({ namespace: settings.namespace }),
    );
    return new Map(
      Object.entries(customAttributes).map(([name, type]) => [name, ATTRIBUTE_TYPES[type - 1]!]),
    );
  } catch (error) {
    if ([GRPC.permissionDenied, UNIMPLEMENTED].includes(grpcCodeOf(error) ?? 0)) return undefined;
    throw error;
  }
}
