import { toPlainJson } from '../../protocol/util/values.js';
import { escapeLine, escapeText } from './escape.js';

export type Stream = NodeJS.WritableStream & { isTTY?: boolean };

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

export type Style = keyof typeof STYLES;

export type Part = string | { style: Style; text: string };

export const styled = (style: Style, text: string): Part => ({ style, text });

export const textOf = (part: Part): string => (typeof part === 'string' ? part : part.text);

/** The way to a terminal. It escapes all that it is given, so only a `styled()` part has any effect there. */
export class Output {
  readonly #hasColor: boolean;

  constructor(
    private readonly stream: Stream,
    env: NodeJS.ProcessEnv,
  ) {
    const isWanted = env.FORCE_COLOR ? env.FORCE_COLOR !== '0' : stream.isTTY && env.TERM !== 'dumb';
    this.#hasColor = !env.NO_COLOR && Boolean(isWanted);
  }

  /** Exactly one line. */
  line(...parts: Part[]): void {
    this.stream.write(`${this.#render(parts, escapeLine)}\n`);
  }

  /** Keeps line feeds, and adds none. */
  text(...parts: Part[]): void {
    this.stream.write(this.#render(parts, escapeText));
  }

  /** Its escapes are JSON's own, so a program reads the very value. */
  json(value: unknown, indent = 2): void {
    this.text(JSON.stringify(toPlainJson(value), undefined, indent), '\n');
  }

  /** A table with a row for each item. `columns` maps each title to its cell. */
  list<Item>(items: Item[], columns: Record<string, (item: Item) => Part>): void {
    const titles = Object.keys(columns).map((title) => styled('dim', title));
    this.table([titles, ...items.map((item) => Object.values(columns).map((cellOf) => cellOf(item)))]);
  }

  /** Aligns the columns, and leaves out those that are empty. */
  table(rows: Part[][]): void {
    const widthOf = (part: Part): number => escapeLine(textOf(part)).length;
    const widths: number[] = [];
    for (const row of rows)
      for (const [column, cell] of row.entries())
        widths[column] = Math.max(widths[column] ?? 0, widthOf(cell));
    for (const row of rows) {
      const cells = row.slice(0, row.findLastIndex(textOf) + 1);
      const gap = (cell: Part, column: number): string =>
        column < cells.length - 1 && widths[column] ? ' '.repeat(widths[column] - widthOf(cell) + 2) : '';
      this.line(...cells.flatMap((cell, column) => [cell, gap(cell, column)]));
    }
  }

  #render(parts: Part[], escape: (text: string) => string): string {
    const render = (part: Part): string =>
      typeof part === 'string' || !this.#hasColor
        ? escape(textOf(part))
        : `\x1B[${STYLES[part.style]}m${escape(part.text)}\x1B[0m`;
    return parts.map(render).join('');
  }
}
