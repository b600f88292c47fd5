import { visible } from '../format.js';

export const WIDTH = 100;

/** Near enough to what takes two columns in a terminal: East Asian scripts, and emoji. */
const WIDE =
  /[\u1100-\u115F\u2E80-\uA4CF\uAC00-\uD7A3\uF900-\uFAFF\uFF01-\uFF60\p{Emoji_Presentation}\u{20000}-\u{3FFFD}]/u;

/** A text on one line of at most `width` columns. */
export function fit(text: string, width: number): string {
  const line = visible(text.replace(/\s+/g, ' ').trim());
  let [used, end] = [0, 0];
  for (const char of line) {
    used += WIDE.test(char) ? 2 : 1;
    if (used > width) return `${line.slice(0, end)}…`;
    if (used < width) end += char.length;
  }
  return line;
}

/** Breaks between words. A word that is longer than a line is clipped. */
export function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ').map((each) => fit(each, width))) {
    const joined = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && fit(joined, width) === joined) lines[lines.length - 1] = joined;
    else lines.push(word);
  }
  return lines;
}
