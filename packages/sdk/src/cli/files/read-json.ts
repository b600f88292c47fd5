import { ConfigurationError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { readText } from './read-text.js';

export function readJson(path: string): unknown {
  return parseJson(readText(path), path);
}

/** Throws `ConfigurationError`, with the line where the parser tells it. */
export function parseJson(text: string, subject: string): unknown {
  if (text.trim() === '') throw new ConfigurationError(`${subject} is empty, and must hold JSON.`);
  const value = parse(text, subject);
  assertExactNumbers(text, subject);
  return value;
}

function parse(text: string, subject: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    const [problem, position] = messageOf(cause).split(/(?: in JSON)? at position (\d+)/);
    const line = position && text.slice(0, Number(position)).split('\n').length;
    throw new ConfigurationError(
      `${subject} is not JSON${line ? `, at line ${line}` : ''}: ${problem}. ` +
        'JSON needs straight double quotes, and has no comments or trailing commas.',
      { cause },
    );
  }
}

/** `JSON.parse` would round a long id without a word. */
function assertExactNumbers(text: string, subject: string): void {
  for (const [token] of text.replace(/\\./g, '').matchAll(/"[^"]*"|-?\d[\d.e+-]*/gi)) {
    const fits = /^-?\d+$/.test(token) ? Number.isSafeInteger : Number.isFinite;
    if (token.startsWith('"') || fits(Number(token))) continue;
    throw new ConfigurationError(
      `${subject} holds ${token.slice(0, 40)}, which JavaScript cannot keep exactly. Put it in quotes.`,
    );
  }
}
