import { DatasetFileError } from '../../errors.js';

/** What is wrong with a record, said by code that does not know where the record is. */
export class Problem extends Error {}

/** Gives a `Problem` its place. */
export function at<Result>(file: string, line: number | undefined, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw error instanceof Problem ? new DatasetFileError(file, line, error.message) : error;
  }
}

/** A piece of the file, short and on one line. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);
}

export function quoteAll(texts: string[]): string {
  return texts.slice(0, 12).map(quote).join(', ') + (texts.length > 12 ? ', …' : '');
}
