// Which column or key holds which field of a case.
import { check } from '@perdure/sdk/internal';
import { type Case, caseCheck, type NewCase } from '../case.js';
import { Problem, quote, quoteAll } from './problem.js';

export type Field = keyof Case;

/** Which header or key holds a field, such as `{ input: 'Question' }`. */
export type Columns = Partial<Record<'id' | 'input' | 'expected', string>>;

/** In the order of export. `output` and `answer` are left out: some tools keep what the model said there. */
const OTHER_NAMES: Record<Field, string[]> = {
  id: ['case id'],
  input: ['inputs', 'user input', 'question', 'prompt', 'query'],
  expected: [
    'expected output',
    'expected answer',
    'expected response',
    'expected result',
    'ideal',
    'reference',
    'reference answer',
    'reference output',
    'ground truth',
  ],
  definition: [],
  userId: [],
  toolCalls: [],
  metadata: [],
};

export const FIELDS = Object.keys(OTHER_NAMES) as Field[];
export const TEXT_FIELDS: ReadonlySet<Field | undefined> = new Set(['id', 'definition', 'userId'] as const);

const FIELD_BY_NAME = new Map(
  FIELDS.flatMap((field) => [field, ...OTHER_NAMES[field]].map((name) => [fold(name), field] as const)),
);

/** A value of a record, under the name that the file gives it. With no field, it is metadata. */
export interface Entry {
  name: string;
  field: Field | undefined;
  value: unknown;
}

export interface FileRecord {
  line: number;
  entries: Entry[];
}

export function fold(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s\p{Cf}_-]/gu, '');
}

/** The field that each name claims. A field that `columns` names has no other name. */
export function claimsOf(names: string[], columns: Columns): (Field | undefined)[] {
  const chosen = chosenIn(columns);
  return names.map((name) => {
    const folded = fold(name);
    const choice = chosen.find(([, wanted]) =>
      names.includes(wanted) ? name === wanted : folded !== '' && folded === fold(wanted),
    );
    if (choice) return choice[0];
    const field = FIELD_BY_NAME.get(folded);
    return chosen.some(([taken]) => taken === field) ? undefined : field;
  });
}

/** As `claimsOf`, but refuses two names for one field. */
export function assignFields(names: string[], columns: Columns): (Field | undefined)[] {
  const fields = claimsOf(names, columns);
  for (const field of FIELDS) {
    const rivals = names.filter((_, index) => fields[index] === field);
    if (rivals.length < 2) continue;
    const canChoose = ['id', 'input', 'expected'].includes(field) && rivals[0] !== rivals[1];
    throw new Problem(
      `${quote(rivals[0]!)} and ${quote(rivals[1]!)} both stand for ${field}. ` +
        `Rename one${canChoose ? `, or choose with ${optionFor(field)}` : ''}.`,
    );
  }
  return fields;
}

export function chosenIn(columns: Columns): [Field, string][] {
  return Object.entries(columns).filter(([, name]) => name !== undefined) as [Field, string][];
}

export function optionFor(field: Field): string {
  return `the columns option (--${field}-column)`;
}

/** Says that none of `names` holds a field that is needed. */
export function missing(field: Field, kind: 'column' | 'key', names: string[], columns: Columns): string {
  const wanted = columns[field as keyof Columns] ?? field;
  const found = names.length > 0 ? `, only ${quoteAll(names)}` : '';
  return `there is no ${kind} ${quote(wanted)}${found}. Add it, or name the ${kind} to use with ${optionFor(field)}.`;
}

export function toCase(entries: Entry[]): NewCase {
  const found: Partial<Record<Field, unknown>> = {};
  for (const field of FIELDS) {
    const entry = entries.find((each) => each.field === field);
    const value = entry?.value;
    // A table that is saved as JSON has null for an empty cell.
    if (!entry || (value === null && field !== 'input' && field !== 'expected')) continue;
    found[field] = TEXT_FIELDS.has(field) && Number.isSafeInteger(value) ? String(value) : value;
  }
  const issues = caseCheck(found);
  if (issues.length > 0) throw new Problem(`${check.describeIssues(issues.slice(0, 5))}.`);

  const others = entries.filter(({ field }) => !field);
  if (others.length === 0) return found as NewCase;
  const metadata = new Map(Object.entries(found.metadata ?? {}));
  for (const { name, value } of others) {
    if (metadata.has(name)) {
      throw new Problem(`${quote(name)} is given both in metadata and beside it. Rename or remove one.`);
    }
    metadata.set(name, value);
  }
  return { ...found, metadata: Object.fromEntries(metadata) } as NewCase;
}
