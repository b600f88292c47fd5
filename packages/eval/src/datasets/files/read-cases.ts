import { DatasetFileError } from '../../errors.js';
import type { Case } from '../case.js';
import { type Columns, optionFor, toCase } from './fields.js';
import { type Format, formatOf } from './formats.js';
import { at, quote } from './problem.js';
import { readCsvRecords } from './read-csv.js';
import { readJsonRecords } from './read-json.js';
import { openSource } from './source.js';

export interface ReadOptions {
  /** By default the extension tells, or else the first character. */
  format?: Format;
  /** A code page, such as `windows-1252`. UTF-8 and UTF-16 need no option. */
  encoding?: string;
  /** One character, or `tab`. By default the header tells. */
  delimiter?: string;
  /** Which header or key holds a field, such as `{ input: 'Question' }`. */
  columns?: Columns;
}

/**
 * Streams the cases of a JSON Lines or CSV file. Only their ids stay in memory.
 * Throws `DatasetFileError` at the first fault, which may come after any number of good cases,
 * and for a file with no cases.
 */
export async function* readCases(path: string, options: ReadOptions = {}): AsyncGenerator<Case> {
  const { columns = {}, delimiter, encoding } = options;
  const named = formatOf(path, options.format);
  const source = await openSource(path, encoding);
  try {
    const isJson = named ? named === 'jsonl' : /^\s*[[{]/.test(source.head);
    const records = isJson ? readJsonRecords(source, columns) : readCsvRecords(source, columns, delimiter);
    const lineById = new Map<string, number>();
    for await (const { line, entries } of records) {
      const found = at(path, line, () => toCase(entries));
      const place = String(lineById.size + 1);
      const id = found.id ?? place;
      const earlier = lineById.get(id);
      if (earlier !== undefined) throw new DatasetFileError(path, line, repeated(id, earlier));
      lineById.set(id, line);
      yield { id, ...found };
    }
    if (lineById.size === 0) throw new DatasetFileError(path, undefined, 'it holds no cases.');
  } finally {
    await source.close();
  }
}

function repeated(id: string, earlier: number): string {
  const note = /^[1-9]\d*$/.test(id) ? ' A case with no id has its place in the dataset as one.' : '';
  return (
    `the id ${quote(id)} is taken by the case on line ${earlier}.${note} ` +
    `Give each case its own id, or take ids from elsewhere with ${optionFor('id')}.`
  );
}
