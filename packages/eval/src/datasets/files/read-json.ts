import { fieldsOf } from '@perdure/sdk/internal';
import { DatasetFileError } from '../../errors.js';
import { assignFields, chosenIn, type Columns, type FileRecord, missing } from './fields.js';
import { fromJson } from './json-values.js';
import { at, Problem, quote } from './problem.js';
import { countLineEnds, MAX_RECORD_LENGTH, type Source, TOO_LONG } from './source.js';

/** Reads JSON Lines, and also objects that span lines or stand in one array. */
export async function* readJsonRecords(source: Source, columns: Columns): AsyncGenerator<FileRecord> {
  const unseen = new Map(chosenIn(columns));
  let names: string[] | undefined;
  for await (const { line, text } of splitObjects(source)) {
    yield at(source.file, line, () => {
      const record = fieldsOf(fromJson(text, 'the case', line));
      names = Object.keys(record);
      const fields = assignFields(names, columns);
      if (!fields.includes('input')) {
        const list = names.find((name) => Array.isArray(record[name]) && typeof record[name][0] === 'object');
        const hint = list ? ` If ${quote(list)} lists the cases, save that list alone.` : '';
        throw new Problem(missing('input', 'key', names, columns) + hint);
      }
      for (const field of fields) if (field) unseen.delete(field);
      const entries = names.map((name, index) => ({ name, field: fields[index], value: record[name] }));
      return { line, entries };
    });
  }
  // Any one case may lack an optional key, so a misspelt option shows only now.
  const [field] = unseen.keys();
  if (field && names)
    throw new DatasetFileError(source.file, undefined, missing(field, 'key', names, columns));
}

/** Finds where each object starts and ends. Whether it is JSON is for the parser to say. */
async function* splitObjects({ file, chunks }: Source): AsyncGenerator<{ line: number; text: string }> {
  const between = /[^\s,]|\n/g;
  const inObject = /["{}]/g;
  const inString = /["\\\n]/g;
  let array: 'possible' | 'none' | 'open' | 'closed' = 'possible';
  let expect = between;
  let line = 1;
  let depth = 0;
  let held = '';
  // Past the start of the next chunk, if a backslash ends this one.
  let position = 0;

  for await (const chunk of chunks) {
    let start = 0;
    while (position < chunk.length) {
      expect.lastIndex = position;
      const mark = expect.exec(chunk)?.[0];
      position = mark ? expect.lastIndex : chunk.length;
      if (!mark) break;

      if (expect === between) {
        if (mark === '\n') line++;
        else if (mark === '[' && array === 'possible') array = 'open';
        else if (mark === ']' && array === 'open') array = 'closed';
        else if (mark === '{' && array !== 'closed') {
          if (array === 'possible') array = 'none';
          [expect, depth, start] = [inObject, 1, position - 1];
        } else throw new DatasetFileError(file, line, stray(chunk.slice(position - 1), array === 'closed'));
      } else if (mark === '\\') position++;
      else if (mark === '"') expect = expect === inString ? inObject : inString;
      else if (mark === '{') depth++;
      // A line end in a string is a fault, and reading on would only hide it.
      else if (mark === '\n' || --depth === 0) {
        const text = held + chunk.slice(start, position);
        yield { line, text };
        line += countLineEnds(text);
        [expect, held] = [between, ''];
      }
    }
    position -= chunk.length;
    if (expect !== between) held += chunk.slice(start);
    if (held.length > MAX_RECORD_LENGTH) {
      throw new DatasetFileError(file, line, `${TOO_LONG}. Shorten it, or look for a missing }.`);
    }
  }
  if (held) {
    throw new DatasetFileError(
      file,
      line,
      'the case that starts here never ends. Look for a missing } or ".',
    );
  }
  if (array === 'open') {
    throw new DatasetFileError(file, line, 'the list of cases has no closing ]. Is the file cut short?');
  }
}

function stray(text: string, isAfterArray: boolean): string {
  const found = quote(text.split('\n', 1)[0]!);
  return isAfterArray
    ? `${found} follows the end of the list of cases. Put all cases in one list, or one on each line.`
    : `${found} is not a case. Write each as an object, such as {"input": "Hello"}, with no comments. ` +
        'If the file is a table, say so with the format option (--format csv).';
}
