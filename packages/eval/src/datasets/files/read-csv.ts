import { DatasetFileError } from '../../errors.js';
import { fromCell } from './cells.js';
import { findHeader, type Header } from './csv-header.js';
import { readRows } from './csv-rows.js';
import {
  assignFields,
  chosenIn,
  type Columns,
  type Entry,
  type FileRecord,
  missing,
  TEXT_FIELDS,
} from './fields.js';
import { at, Problem, quote } from './problem.js';
import type { Source } from './source.js';

type Column = Omit<Entry, 'value'>;

export async function* readCsvRecords(
  source: Source,
  chosen: Columns,
  delimiter: string | undefined,
): AsyncGenerator<FileRecord> {
  const header = await findHeader(source, chosen, delimiter);
  const columns = at(source.file, header.line, () => columnsOf(header.cells, chosen));
  for await (const { line, cells } of readRows(source.file, source.chunks, header.delimiter)) {
    // Taken for a title, it would leave its other half to be a case.
    if (line < header.line && cells[0]!.startsWith('```')) {
      throw new DatasetFileError(source.file, line, 'this is a Markdown fence. Keep only what it encloses.');
    }
    if (line <= header.line || repeats(header, cells)) continue;
    yield { line, entries: at(source.file, line, () => entriesOf(cells, columns, header.delimiter)) };
  }
}

function columnsOf(titles: string[], chosen: Columns): Column[] {
  // A data frame's index is saved under no name.
  const names = titles.map((title, index) => title.trim() || `column ${index + 1}`);
  const fields = assignFields(names, chosen);
  for (const [field] of chosenIn(chosen)) {
    if (!fields.includes(field)) throw new Problem(missing(field, 'column', names, chosen));
  }
  const seen = new Set<string>();
  for (const name of names) {
    if (seen.has(name)) throw new Problem(`two columns are named ${quote(name)}. Rename one.`);
    seen.add(name);
  }
  return names.map((name, index) => ({ name, field: fields[index] }));
}

/** Files that were joined end to end have the header again. */
function repeats(header: Header, cells: string[]): boolean {
  const isSame = cells.length === header.cells.length && cells.every((cell, at) => cell === header.cells[at]);
  return isSame && cells.length > 1;
}

function entriesOf(cells: string[], columns: Column[], delimiter: string): Entry[] {
  if (cells.length > columns.length) {
    const other = columns.length === 1 ? ', set the delimiter option (such as --delimiter tab)' : '';
    throw new Problem(
      `the row has ${cells.length} cells and the header ${columns.length}, so ${quote(cells.at(-1)!)} has no column. ` +
        `Put double quotes around a cell that holds ${quote(delimiter)}${other}, or name the column.`,
    );
  }
  const entries = cells.flatMap((cell, index): Entry[] => {
    if (cell.trim() === '') return [];
    const { name, field } = columns[index]!;
    return [{ name, field, value: fromCell(cell, `the cell under ${quote(name)}`, TEXT_FIELDS.has(field)) }];
  });
  if (entries.some(({ field }) => field === 'input')) return entries;
  const { name } = columns.find(({ field }) => field === 'input')!;
  throw new Problem(
    `the cell under ${quote(name)} is empty. Fill it in or remove the row. For empty text, write json:"".`,
  );
}
