import { finished } from 'node:stream/promises';
import { CsvError, parse } from 'csv-parse';
import { DatasetFileError } from '../../errors.js';
import { countLineEnds, MAX_RECORD_LENGTH, TOO_LONG } from './source.js';

export interface Row {
  /** Where the row starts. */
  line: number;
  /** Without the empty ones at the end. */
  cells: string[];
}

const QUOTING = 'Put the whole cell in double quotes, and write each double quote inside it twice.';

/** The rows that hold something. The rows before a fault are yielded before it is thrown. */
export async function* readRows(
  file: string,
  chunks: AsyncIterable<string> | Iterable<string>,
  delimiter: string,
): AsyncGenerator<Row> {
  const rows: Row[] = [];
  let line = 1;
  let heldLength = 0;
  const parser = parse({
    delimiter,
    record_delimiter: '\n',
    relax_column_count: true,
    // Together these allow a quote in a bare cell (5" disk) and refuse text after a closing quote,
    // which is how a quote that was left open shows.
    relax_quotes: true,
    trim: true,
    on_record: (record: string[]) => {
      const cells = record.slice(0, record.findLastIndex((cell) => cell.trim() !== '') + 1);
      if (cells.length > 0) rows.push({ line, cells });
      line += record.reduce((count, cell) => count + countLineEnds(cell), 1);
      heldLength = 0;
      return null;
    },
  });
  const outcome = finished(parser.resume()).catch((error: unknown) => error);

  function* drain(error: unknown): Generator<Row> {
    yield* rows.splice(0);
    if (!error) return;
    if (!(error instanceof CsvError)) throw error;
    const problem =
      error.code === 'CSV_QUOTE_NOT_CLOSED'
        ? 'a cell of this row opens a double quote that is never closed.'
        : 'a cell of this row opens a double quote, and goes on after the next one.';
    throw new DatasetFileError(file, line, `${problem} ${QUOTING}`);
  }

  for await (const chunk of chunks) {
    heldLength += chunk.length;
    yield* drain(await new Promise((resolve) => parser.write(chunk, resolve)));
    if (heldLength > MAX_RECORD_LENGTH) {
      throw new DatasetFileError(
        file,
        line,
        `${TOO_LONG}. Shorten it, or look for a quote that is left open.`,
      );
    }
  }
  parser.end();
  yield* drain(await outcome);
}
