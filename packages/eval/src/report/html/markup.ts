import { plural } from '@perdure/sdk/internal/cli';
import { type Excerpt, visible } from '../format.js';

/** What a template made. Nothing else reaches the page unescaped. */
export class Markup {
  constructor(readonly source: string) {}
}

export type Content = Markup | string | number | false | undefined | Content[];

/** Escapes every value, for an element's text or a quoted attribute. `false` and `undefined` leave nothing. */
export function markup(parts: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(
    parts.map((part, index) => part.replace(/\n\s*/g, '\n') + render(values[index])).join(''),
  );
}

function render(content: Content): string {
  if (content instanceof Markup) return content.source;
  if (Array.isArray(content)) return content.map(render).join('');
  if (content === false || content === undefined) return '';
  return visible(String(content)).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

/** A user's text, in its own direction, with a note if it is clipped. */
export function quote({ text, omitted, isJson }: Excerpt): Markup {
  const note =
    omitted > 0 &&
    markup`<span class="clipped">… ${plural(omitted, 'more character')} in the JSON report</span>`;
  if (text === '') return markup`<span class="clipped">empty text</span>`;
  return markup`<span class="quote ${isJson && 'code'}">${text}</span>${note}`;
}

export const tag = (tone: string, text: string): Markup => markup`<span class="tag ${tone}">${text}</span>`;

/** A variant has one colour throughout the page. The baseline's is grey. */
export const colourOf = (index: number): string => `v${index === 0 ? 0 : ((index - 1) % 5) + 1}`;

export const variantLabel = (name: string, index: number): Markup =>
  markup`<span class="variant ${colourOf(index)}">${name}</span>`;
