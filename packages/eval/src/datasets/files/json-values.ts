import { messageOf, pack, unpack } from '@perdure/sdk/internal';
import { parseJson } from '@perdure/sdk/internal/cli';
import { Problem } from './problem.js';

/** Takes what `pack` gives. Numbers that `fromJson` would refuse or change are tagged, as NaN is. */
export function toJson(packed: unknown): string {
  return JSON.stringify(packed, (_key, value: unknown) => {
    if (Object.is(value, -0)) return { $perdure: 'number', value: '-0' };
    const isHuge = Number.isInteger(value) && !Number.isSafeInteger(value);
    return isHuge ? { $perdure: 'number', value: String(value) } : value;
  });
}

/** @param firstLine Where the text starts in its file, if that is known. */
export function fromJson(text: string, subject: string, firstLine?: number): unknown {
  let json: unknown;
  try {
    json = parseJson(text, subject);
  } catch (cause) {
    const inFile = (_: string, line: string): string =>
      firstLine && line !== '1' ? `, at line ${firstLine + Number(line) - 1}` : '';
    throw new Problem(messageOf(cause).replace(/, at line (\d+)/, inFile));
  }
  try {
    // Refuses here, where the line is known, what could not be stored later.
    pack(json, subject);
  } catch {
    throw new Problem(`${subject} is nested too deeply to be recorded. Flatten it, or give it as text.`);
  }
  try {
    return unpack(json);
  } catch (cause) {
    throw new Problem(`${subject} has a damaged "$perdure" value (${messageOf(cause)}). Export it again.`);
  }
}
