/** What a terminal would obey: controls, and the marks that break or reorder a line. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202A-\u202E\u2066-\u2069]/gu;

const spell = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Spells out all that a terminal would obey, but for line feeds and tabs. */
export function escapeText(text: string): string {
  return text
    .replace(/\r+(\n|$)/g, '$1')
    .replace(UNSAFE, (char) => ('\n\t'.includes(char) ? char : spell(char)));
}

/** Spells out line feeds and tabs too, so that a value cannot pass for another line or column. */
export function escapeLine(text: string): string {
  return text.replace(UNSAFE, (char) => ({ '\n': '\\n', '\t': '\\t' })[char] ?? spell(char));
}

/** Makes a value one word of a POSIX command, for commands that are printed to be copied. */
export function shellWord(text: string): string {
  return /^[\w./][\w.,:/@%+=~-]*$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
