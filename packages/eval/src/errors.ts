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

export class DatasetNotFoundError extends PerdureError {
  override name = 'DatasetNotFoundError';
  constructor(
    readonly dataset: string,
    readonly availableDatasets: string[],
  ) {
    super(
      `There is no dataset "${dataset}". Available: ${availableDatasets.join(', ') || 'none'}. ` +
        'Fix the name, or build or import the dataset.',
    );
  }
}

export class ExperimentNotFoundError extends PerdureError {
  override name = 'ExperimentNotFoundError';
  /** @param id Absent where the newest was asked for. */
  constructor(readonly id?: string) {
    super(
      id === undefined
        ? 'This database has no experiment yet. Start one with "perdure-eval run".'
        : `There is no experiment "${id}" in this database. "perdure-eval list" shows those that there are.`,
    );
  }
}

/** An experiment cannot start or go on. What it has finished is kept. */
export class ExperimentError extends PerdureError {
  override name = 'ExperimentError';
}
