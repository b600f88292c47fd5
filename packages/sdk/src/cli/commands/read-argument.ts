import { resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { messageOf } from '../../protocol/stored/error-record.js';
import { parseJson, readJson } from '../files/read-json.js';
import { decodeText } from '../files/read-text.js';
import { type Io, UsageError } from '../program/cli.js';

export const JSON_FORMS = 'JSON, @file, or - for standard input';

/** The value of an argument that is given in one of the `JSON_FORMS`. */
export async function readArgument(given: string | undefined, subject: string, io: Io): Promise<unknown> {
  if (given === undefined) return undefined;
  if (given.startsWith('@')) return readJson(resolve(io.cwd, given.slice(1)));
  if (given === '-') return parseJson(decodeText(await buffer(io.stdin), 'standard input'), subject);
  try {
    return parseJson(given, subject);
  } catch (cause) {
    throw new UsageError(`${messageOf(cause)} To read it from a file, give @ and the path.`, { cause });
  }
}
