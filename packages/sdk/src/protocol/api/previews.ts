import type { AnswerPart } from './messages.js';
import { byteLength } from '../util/values.js';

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

  /** Takes what is new in the chunk, if nothing before it is missing. Returns whether there was any. */
  add({ offset, part, delta, ...kind }: PreviewChunk): boolean {
    const fresh = offset > this.#length ? '' : delta.slice(this.#length - offset);
    if (fresh) (this.parts[part] ??= { ...kind, text: '' }).text += fresh;
    this.#length += fresh.length;
    return fresh !== '';
  }
}

/** Adds a chunk to a log, joined to the last one where it continues the same part. */
export function appendChunk(log: PreviewChunk[], chunk: PreviewChunk): void {
  const last = log.at(-1);
  if (last?.part === chunk.part) log[log.length - 1] = { ...last, delta: last.delta + chunk.delta };
  else log.push(chunk);
}

/** A finished answer, with what it takes to give its previews in full. */
export interface PreviewedAnswer {
  content: AnswerPart[];
  /** Tool inputs as the model spelled them, by index in the content, where `JSON.stringify` differs. */
  inputTexts?: Record<string, string>;
  /** The index in the content of each previewed part, where they did not start in the content's order. */
  partOrder?: number[];
}

export function partOrderOf({ content, partOrder }: PreviewedAnswer): number[] {
  const isPreviewed = ({ type }: AnswerPart): boolean =>
    type === 'text' || type === 'reasoning' || type === 'tool-call';
  return partOrder ?? content.flatMap((part, index) => (isPreviewed(part) ? [index] : []));
}

export function previewOf(answer: PreviewedAnswer): (PreviewPart | undefined)[] {
  return partOrderOf(answer).map((index) => {
    const part = answer.content[index];
    if (part?.type === 'text' || part?.type === 'reasoning') return { type: part.type, text: part.text };
    if (part?.type !== 'tool-call') return undefined;
    const text = answer.inputTexts?.[index] ?? JSON.stringify(part.input);
    return { type: 'tool-input', toolName: part.toolName, text };
  });
}

export function previewText(parts: readonly (PreviewPart | undefined)[]): string {
  return parts.map((part) => (part?.type === 'text' ? part.text : '')).join('');
}

/** The end of a log, as far as it fits in that many bytes of JSON. */
export function newestChunks(log: readonly PreviewChunk[], maxBytes: number): PreviewChunk[] {
  const kept: PreviewChunk[] = [];
  let room = maxBytes;
  for (let chunk of log.toReversed()) {
    const whole = chunk.delta.length;
    for (let bytes; chunk.delta && (bytes = byteLength(chunk)) > room; ) {
      const cut = Math.ceil(chunk.delta.length * (1 - room / bytes));
      chunk = { ...chunk, offset: chunk.offset + cut, delta: chunk.delta.slice(cut) };
    }
    if (chunk.delta) kept.unshift(chunk);
    if (chunk.delta.length < whole) break;
    room -= byteLength(chunk);
  }
  return kept;
}
