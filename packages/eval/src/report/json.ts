import { toPlainJson } from '@perdure/sdk/internal';
import type { CaseResult } from '../experiments/results.js';
import { visible } from './format.js';
import type { Summary } from './summary.js';

const CHUNK_LENGTH = 65_536;

/** It may be bound for a terminal. */
const stringify = (value: unknown, indent?: number): string =>
  visible(JSON.stringify(toPlainJson(value), undefined, indent));

/** One JSON document, with each case on a line of its own. */
export async function* jsonChunks(
  summary: Summary,
  results: AsyncIterable<CaseResult>,
): AsyncIterable<string> {
  let chunk = `{\n"version": 1,\n"summary": ${stringify(summary, 2)},\n"cases": [`;
  let separator = '\n';
  for await (const result of results) {
    chunk += separator + stringify(result);
    separator = ',\n';
    if (chunk.length < CHUNK_LENGTH) continue;
    yield chunk;
    chunk = '';
  }
  yield `${chunk}\n]\n}\n`;
}
