import type { AnswerPart } from './messages.js';

/** A piece of an answer that is still being written. */
export interface PreviewChunk {
  /** How many characters the attempt previewed before this chunk. Readers use it to skip repeats and see gaps. */
  offset: number;
  /** Which of the answer's text, reasoning and tool-input parts this continues, counted from 0. */
  part: number;
  type: PreviewPart['type'];
  toolName?: string;
  delta: string;
}

export interface PreviewPart {
  type: 'text' | 'reasoning' | 'tool-input';
  toolName?: string;
  text: string;
}

/** The start of an attempt's answer, put together from chunks that may be lost or repeated. */
export class Preview {
  /** By part number. A part that has no text yet leaves a hole. */
  readonly parts: (PreviewPart | undefined)[] = [];
  #length = 0;

  /** Takes what is new in the chunk, if nothing before it is missing. Says whether there was any. */
  add({ offset, part, delta, ...kind }: PreviewChunk): boolean {
    const fresh = offset > this.#length ? '' : delta.slice(this.#length - offset);
    if (fresh) (this.parts[part] ??= { ...kind, text: '' }).text += fresh;
    this.#length += fresh.length;
    return fresh !== '';
  }
}

/** The previews of a finished answer, in full. `inputTexts` has the tool inputs as the model spelled them. */
export function previewOf(content: AnswerPart[], inputTexts: Record<string, string> = {}): PreviewPart[] {
  return content.flatMap((part, index): PreviewPart[] => {
    if (part.type === 'text' || part.type === 'reasoning') return [{ type: part.type, text: part.text }];
    if (part.type !== 'tool-call') return [];
    return [{ type: 'tool-input', toolName: part.toolName, text: inputTexts[index] ?? JSON.stringify(part.input) }];
  });
}

export function previewText(parts: readonly (PreviewPart | undefined)[]): string {
  return parts.map((part) => (part?.type === 'text' ? part.text : '')).join('');
}
