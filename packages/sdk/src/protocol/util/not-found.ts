import { RunNotFoundError } from '../errors/index.js';

/** Resolves to nothing where the run does not exist. Any other error is thrown. */
export function unlessNotFound<Value>(reading: Promise<Value>): Promise<Value | undefined> {
  return reading.catch((error) => (error instanceof RunNotFoundError ? undefined : Promise.reject(error)));
}
