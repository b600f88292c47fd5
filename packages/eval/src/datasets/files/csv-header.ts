import { DatasetFileError } from '../../errors.js';
import { readRows, type Row } from './csv-rows.js';
import { claimsOf, type Columns, fold, missing } from './fields.js';
import { delimiterFor } from './formats.js';
import { quote } from './problem.js';
import type { Source } from './source.js';

const DELIMITERS = [',', ';', '\t', '|'];
const MAX_TITLE_ROWS = 20;

export interface Header extends Row {
  delimiter: string;
}

/** The header is the first row that names the input, and the delimiter is the one under which it does. */
export async function findHeader(source: Source, columns: Columns, given?: string): Promise<Header> {
  const { file, head } = source;
  const declared = /^"?sep=(.)"?[,;\t ]*\n/i.exec(head);
  const stated = given ?? declared?.[1];
  const delimiters = stated === undefined ? new Set([delimiterFor(file), ...DELIMITERS]) : [stated];
  const headers: Header[] = [];
  const seen: Row[] = [];
  let fault: DatasetFileError | undefined;

  for (const delimiter of [...delimiters].map((each) => checkDelimiter(file, each))) {
    const above: Row[] = [];
    try {
      for await (const row of readRows(file, [head], delimiter)) {
        if (declared && row.line === 1) continue;
        const fits = isHeader(row, above, columns);
        if (fits) headers.push({ ...row, delimiter });
        if (fits || above.push(row) > MAX_TITLE_ROWS) break;
      }
    } catch (error) {
      // Quotes make no sense under the wrong delimiter.
      if (!(error instanceof DatasetFileError)) throw error;
      fault ??= error;
    }
    seen.push(...above.slice(0, 3));
  }

  const [header] = headers.sort((a, b) => a.line - b.line || b.cells.length - a.cells.length);
  if (header) return header;
  if (/^\s*[[{]\s*["{]/.test(head)) {
    throw new DatasetFileError(file, 1, 'this is JSON. Say so with the format option (--format jsonl).');
  }
  const likely = seen.sort((a, b) => a.line - b.line).find(({ cells }) => cells.length > 1) ?? seen[0];
  if (!likely) throw fault ?? new DatasetFileError(file, undefined, 'it holds no cases.');
  const hint =
    likely.cells.length > 1 ? '' : ' If this is several columns, set the delimiter option (--delimiter).';
  throw new DatasetFileError(file, likely.line, missing('input', 'column', likely.cells, columns) + hint);
}

/** A cell of data can read "question" too. So what stands above must look like a title, or the row be plain. */
function isHeader({ cells }: Row, above: Row[], columns: Columns): boolean {
  const fields = claimsOf(cells, columns);
  const input = cells[fields.indexOf('input')];
  if (input === undefined) return false;
  const width = (row: string[]): number => row.filter(Boolean).length;
  return (
    above.every((row) => width(row.cells) < width(cells)) ||
    new Set(fields.filter(Boolean)).size > 1 ||
    fold(input) === fold(columns.input ?? 'input')
  );
}

function checkDelimiter(file: string, given: string): string {
  // A tab is hard to type in a shell.
  const delimiter = /^(tab|\\t)$/i.test(given) ? '\t' : given;
  if (/^[^"\r\n\0]$/.test(delimiter)) return delimiter;
  throw new DatasetFileError(
    file,
    undefined,
    `${quote(given)} cannot be the delimiter. Give one character other than a double quote, or "tab".`,
  );
}
