import { PerdureError } from '@perdure/sdk/client';
import { pack, type Unchecked, unpack } from '@perdure/sdk/internal';

type Value = string | number | boolean | null;

/** SQL with its values kept apart from its text. */
export class Statement {
  constructor(
    /** The text before, between and after the values. */
    readonly parts: readonly string[],
    readonly values: readonly Value[],
  ) {}

  get text(): string {
    return this.parts.reduce((text, part, index) => `${text}$${index}${part}`);
  }
}

export type Row = Record<string, Unchecked>;

/** Postgres, in a server or embedded. */
export interface Database {
  /** Runs the statements as one transaction, and returns the rows of the last. Throws `EvalDatabaseError`. */
  run(...statements: Statement[]): Promise<Row[]>;
  close(): Promise<void>;
}

/** The eval database cannot be reached, or refuses a statement. */
export class EvalDatabaseError extends PerdureError {
  override name = 'EvalDatabaseError';
  constructor(
    message: string,
    /** Postgres's error code, if it responded. */
    readonly code?: string,
  ) {
    super(message);
  }
}

export const UNIQUE_VIOLATION = '23505';

/** No statement may take longer. */
export const STATEMENT_TIMEOUT_MS = 120_000;

/** Each value becomes a parameter. A statement among them is spliced in. */
export function sql(
  strings: TemplateStringsArray,
  ...given: (Value | Date | Statement | undefined)[]
): Statement {
  const parts = [strings[0]!];
  const values: Value[] = [];
  for (const [index, value] of given.entries()) {
    const inner = value instanceof Statement ? value : new Statement(['', ''], [valueOf(value)]);
    parts.push(parts.pop()! + inner.parts[0], ...inner.parts.slice(1));
    parts.push(parts.pop()! + strings[index + 1]);
    values.push(...inner.values);
  }
  return new Statement(parts, values);
}

export function joined(statements: Statement[], separator: Statement): Statement {
  return statements.reduce((all, next) => sql`${all}${separator}${next}`);
}

/** For a `json` column. Unlike `jsonb`, it takes U+0000 and half a surrogate pair, which models do write. */
export function json(value: unknown): Statement {
  return sql`${JSON.stringify(pack(value, 'A record of the eval database'))}::text::json`;
}

/** Reads what `json()` wrote, once it is selected as text. */
export function fromJson<Content>(text: string): Content {
  return unpack(JSON.parse(text)) as Content;
}

/** Reads rows in the order of their `position`, a few at a time. */
export async function* paged(database: Database, page: (after: number) => Statement): AsyncGenerator<Row> {
  for (let after = 0; ;) {
    const rows = await database.run(page(after));
    if (rows.length === 0) return;
    yield* rows;
    after = rows.at(-1)!.position;
  }
}

export const PAGE_ROWS = 50;

function valueOf(value: Value | Date | undefined): Value {
  // Postgres takes neither in text. The `json` beside such a column has it exactly.
  if (typeof value === 'string') return value.toWellFormed().replaceAll('\0', '\ufffd');
  return value instanceof Date ? value.toISOString() : (value ?? null);
}
