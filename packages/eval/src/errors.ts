import { PerdureError } from '@perdure/sdk/client';

/** A dataset's file cannot be read as it stands. */
export class DatasetFileError extends PerdureError {
  override name = 'DatasetFileError';
  constructor(
    readonly file: string,
    /** Counts from 1. Absent where the fault is the whole file's. */
    readonly line: number | undefined,
    problem: string,
  ) {
    super(`${file}${line === undefined ? '' : `, line ${line}`}: ${problem}`);
  }
}
