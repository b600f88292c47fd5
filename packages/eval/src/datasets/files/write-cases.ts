import { randomUUID } from 'node:crypto';
import { realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fieldsOf, pack } from '@perdure/sdk/internal';
import { fileProblem } from '@perdure/sdk/internal/cli';
import { stringify } from 'csv-stringify/sync';
import { DatasetFileError } from '../../errors.js';
import type { Case } from '../case.js';
import { toCell } from './cells.js';
import { type Field, FIELDS } from './fields.js';
import { delimiterFor, type Format, formatOf } from './formats.js';
import { toJson } from './json-values.js';

export interface WriteOptions {
  /** By default a path's extension tells, and a stream gets JSON Lines. */
  format?: Format;
}

const BATCH_LENGTH = 64 * 1024;

/**
 * Writes cases so that `readCases` gives the same again, and tells how many there were.
 * A file is replaced whole or not at all. A stream is left open.
 */
export async function writeCases(
  cases: AsyncIterable<Case>,
  to: string | NodeJS.WritableStream,
  options: WriteOptions = {},
): Promise<number> {
  const isPath = typeof to === 'string';
  const name = isPath ? to : 'the stream';
  const format = formatOf(name, options.format ?? (isPath ? undefined : 'jsonl'));
  if (!format) {
    throw new DatasetFileError(
      name,
      undefined,
      'the name tells no format. End it in .jsonl, .csv or .tsv, or set the format option (--format jsonl).',
    );
  }
  const delimiter = delimiterFor(name);
  let count = 0;
  /** Set while the cases are being fetched, since their errors are not the file's. */
  let isFetching = false;

  async function* batches(): AsyncGenerator<string> {
    // Without a byte-order mark, Excel reads the system's code page.
    let batch = format === 'csv' ? `\uFEFF${toRow(FIELDS, delimiter)}` : '';
    isFetching = true;
    for await (const each of cases) {
      const packed = packCase(each);
      const cells = (): string[] => FIELDS.map((field) => toCell(packed[field]));
      batch += format === 'csv' ? toRow(cells(), delimiter) : `${toJson(packed)}\n`;
      count++;
      if (batch.length < BATCH_LENGTH) continue;
      isFetching = false;
      yield batch;
      [batch, isFetching] = ['', true];
    }
    isFetching = false;
    if (batch) yield batch;
  }

  try {
    await (isPath ? replaceFile(to, batches()) : writeToStream(to, batches()));
  } catch (error) {
    if (!isPath || isFetching) throw error;
    const problem = fieldsOf(error).code === 'ENOENT' ? 'its folder does not exist' : fileProblem(error);
    throw new DatasetFileError(to, undefined, `it cannot be written: ${problem}.`);
  }
  return count;
}

/** A run that had no input keeps the field, with the tag for no value, since a file must have it. */
function packCase(each: Case): Partial<Record<Field, unknown>> {
  const present = FIELDS.filter((field) => field === 'input' || each[field] !== undefined);
  return Object.fromEntries(
    present.map((field) => [field, pack(each[field], `The ${field} of case ${JSON.stringify(each.id)}`)]),
  );
}

function toRow(cells: string[], delimiter: string): string {
  // Space around a bare cell is dropped on reading, and some sheets split at every usual delimiter.
  return stringify([cells], { delimiter, record_delimiter: '\r\n', quoted_match: /^\s|\s$|[,;\t\n]/ });
}

async function replaceFile(path: string, batches: AsyncIterable<string>): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  // A pipe or a device must not be replaced.
  if (existing && !existing.isFile()) return writeFile(path, batches);
  const target = existing ? await realpath(path) : path;
  const draft = join(dirname(target), `.${randomUUID()}.draft`);
  try {
    await writeFile(draft, batches, { flag: 'wx', mode: existing?.mode, flush: true });
    await rename(draft, target);
  } finally {
    await rm(draft, { force: true });
  }
}

async function writeToStream(stream: NodeJS.WritableStream, batches: AsyncIterable<string>): Promise<void> {
  let failure: Error | undefined;
  let wake: (() => void) | undefined;
  const settle = (error?: Error | null): void => {
    failure ??= error ?? undefined;
    wake?.();
  };
  // A stream that is destroyed in the middle of a write may never call back.
  const onClose = (): void => settle(new Error('The stream closed before all cases were written.'));
  stream.once('error', settle).once('close', onClose);
  try {
    for await (const batch of batches) {
      await new Promise<void>((resolve) => {
        wake = resolve;
        stream.write(batch, settle);
      });
      if (failure) throw failure;
    }
  } finally {
    stream.removeListener('close', onClose);
    // After a failed write the event is still to come, and would end the process if nothing listened.
    if (!failure) stream.removeListener('error', settle);
  }
}
