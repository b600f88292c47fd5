import { statSync } from 'node:fs';
import { parse } from 'dotenv';
import { ConfigurationError } from '../../protocol/errors/index.js';
import { readText } from './read-text.js';

/** To the end of its line, or of its last line if the value is quoted. */
const ASSIGNMENT = /^[ \t]*(export[ \t]+)?[\w.-]+([ \t]*=|:[ \t])[ \t]*((["'`])(\\\4|(?!\4)[^])*\4)?.*$/gm;

/** The variables of a `.env` file. There are none if it is missing, or is a Python environment of that name. */
export function readEnv(path: string): Record<string, string> {
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found || found.isDirectory()) return {};
  const text = readText(path).replace(/\r+\n?/g, '\n');
  // dotenv skips what it cannot read, which could turn encryption off unnoticed. The line may hold a secret.
  const rest = text.replace(ASSIGNMENT, (assignment) => assignment.replace(/.+/g, ''));
  const stray = rest.split('\n').findIndex((line) => !/^\s*(#|$)/.test(line));
  if (stray < 0) return parse(text);
  throw new ConfigurationError(
    `Line ${stray + 1} of ${path} sets nothing. Write NAME=value, or start it with #.`,
  );
}
