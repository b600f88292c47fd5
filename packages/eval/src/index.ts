export type { Case, NewCase, RecordedCall } from './datasets/case.js';
export { DatasetFileError } from './errors.js';
