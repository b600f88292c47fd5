import { readFileSync } from 'node:fs';
import { ConfigurationError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { fieldsOf } from '../../protocol/util/values.js';

const PROBLEMS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

/** Why the file system refused, as a clause. */
export function fileProblem(error: unknown): string {
  return PROBLEMS[String(fieldsOf(error).code)] ?? messageOf(error);
}

export function readText(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (cause) {
    throw new ConfigurationError(`Cannot read ${path}: ${fileProblem(cause)}.`, { cause });
  }
  return decodeText(bytes, path);
}

/** Takes UTF-8 and UTF-16, with or without a byte-order mark. A code page is refused, since it would be a guess. */
export function decodeText(bytes: Uint8Array, subject: string): string {
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes('\0')) throw new ConfigurationError(`${subject} is not text. Save it as UTF-8.`);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    const line = text.slice(0, text.indexOf('\uFFFD')).split('\n').length;
    throw new ConfigurationError(
      `Line ${line} of ${subject} is not ${encoding.toUpperCase()}. Save the file as UTF-8.`,
      { cause },
    );
  }
}

/** These files start with an ASCII character, of which UTF-16 makes one byte zero. */
export function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}
