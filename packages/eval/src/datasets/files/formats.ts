import { extname } from 'node:path';
import { DatasetFileError } from '../../errors.js';

export type Format = 'jsonl' | 'csv';

const BY_EXTENSION: Record<string, Format> = {
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.csv': 'csv',
  '.tsv': 'csv',
};

/** The format that is given, or else the one that the file's name tells. */
export function formatOf(file: string, given: Format | undefined): Format | undefined {
  if (given === undefined) return BY_EXTENSION[extname(file).toLowerCase()];
  if (given === 'jsonl' || given === 'csv') return given;
  throw new DatasetFileError(
    file,
    undefined,
    `the format must be jsonl or csv, not ${JSON.stringify(given)}.`,
  );
}

export function delimiterFor(file: string): string {
  return extname(file).toLowerCase() === '.tsv' ? '\t' : ',';
}
