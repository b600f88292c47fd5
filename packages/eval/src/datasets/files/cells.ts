// How a value is spelled in a CSV cell. `fromCell` undoes `toCell` exactly.
import { fromJson, toJson } from './json-values.js';
import { Problem } from './problem.js';

const JSON_MARK = 'json:';

const BLANK = String.raw`\s\p{Cf}`;
/** What starts a formula, with the full-width and small forms that some spreadsheets fold into these. */
const SIGN = String.raw`=+\-@＝＋－＠﹦﹢﹣﹫−`;

const FORMULA = new RegExp(`^[${BLANK}]*[${SIGN}]`, 'u');
/** Only here does an apostrophe mean "text follows", so 'tis and 'quoted' keep theirs. */
const GUARDED = new RegExp(`^'+[${BLANK}]*([${SIGN}[{]|${JSON_MARK})`, 'u');
/**
 * A sheet that splits at semicolons ignores our quotes, and starts a cell after each semicolon and line end.
 * The pattern looks back from the sign, which keeps it linear on long runs of blanks.
 */
const INNER_FORMULA = new RegExp(`[${SIGN}](?<=[;\\t\\n][${BLANK}"]*.)`, 'u');
const SEMICOLON_BEFORE_SIGN = new RegExp(`;(?=[${BLANK}]*[${SIGN}])`, 'gu');
/** What a text file or a spreadsheet does not keep. */
const FRAGILE = /^\t|[^\P{Cc}\t\n]|\p{Cs}/u;

/** Starts that prose does not have: a key, or a list of texts or numbers. `[urgent]` and `{name}` are prose. */
const MEANT_AS_JSON = [
  /^(\[[\s[]*)?\{\s*(\\?["'“”„‘’]|\w+\s*:)/,
  /^\[[\s[]*\\?["'“”„‘’]/,
  /^\[[\s[]*-?\d[\d.]*\s*,[\d\s.,[\]-]*$/,
];

/** Takes what `pack` gives, or nothing for an empty cell. */
export function toCell(packed: unknown): string {
  if (packed === undefined) return '';
  if (typeof packed === 'string' && packed.trim() && !FRAGILE.test(packed) && !INNER_FORMULA.test(packed)) {
    const needsGuard = FORMULA.test(packed) || GUARDED.test(packed) || jsonIn(packed) !== undefined;
    return needsGuard ? `'${packed}` : packed;
  }
  const json = toJson(packed).replace(SEMICOLON_BEFORE_SIGN, '\\u003b');
  return typeof packed === 'object' && packed !== null ? json : JSON_MARK + json;
}

/** @param isText Whether the column holds only text, so that `[1]` is no list. */
export function fromCell(cell: string, subject: string, isText: boolean): unknown {
  if (GUARDED.test(cell)) return cell.slice(1);
  const json = isText && !cell.startsWith(JSON_MARK) ? undefined : jsonIn(cell);
  if (json === undefined) return cell;
  try {
    return fromJson(json, subject);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    throw new Problem(`${error.message} If the cell is meant as text, start it with an apostrophe (').`);
  }
}

/** The JSON that a cell holds, or seems meant to hold. */
function jsonIn(cell: string): string | undefined {
  const text = cell.trim();
  if (text.startsWith(JSON_MARK)) {
    const rest = text.slice(JSON_MARK.length);
    return rest.startsWith('"') || isJson(rest) ? rest : undefined;
  }
  if (!/^[[{]/.test(text)) return undefined;
  return MEANT_AS_JSON.some((pattern) => pattern.test(text)) || isJson(text) ? text : undefined;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
