import { statSync } from 'node:fs';
import { parse } from 'dotenv';
import { readText } from './read-text.js';

/** The variables of a `.env` file. There are none if it is missing, or is a Python environment of that name. */
export function readEnv(path: string): Record<string, string> {
  const found = statSync(path, { throwIfNoEntry: false });
  return found && !found.isDirectory() ? parse(readText(path)) : {};
}
