import type { UIMessageChunk } from 'ai';
import type { RunEvent } from '../../protocol/api/events.js';
import type { AnswerPart } from '../../protocol/api/messages.js';
import { partOrderOf, type PreviewedAnswer, type PreviewPart } from '../../protocol/api/previews.js';

export type DeltaEvent = Extract<RunEvent, { delta: string }>;

type Call = Extract<AnswerPart, { type: 'tool-call' }>;

/** A provider's ids may be empty or repeated, so a part is known by its step and its number there. */
export const partIdOf = (stepId: string, part: number): string => `${stepId}.${part}`;

/** The parts of one attempt at a model step. */
export class Answer {
  /** By part number, in the order in which they were opened. */
  readonly #shown = new Map<number, Omit<PreviewPart, 'text'>>();

  constructor(private readonly stepId: string) {}

  grow(event: DeltaEvent): UIMessageChunk[] {
    const { part = 0, delta } = event;
    const id = partIdOf(this.stepId, part);
    const chunks: UIMessageChunk[] = [];
    if (event.type === 'tool-input-delta') {
      const { toolName } = event;
      if (!this.#shown.has(part)) chunks.push({ type: 'tool-input-start', toolCallId: id, toolName });
      this.#shown.set(part, { type: 'tool-input', toolName });
      return [...chunks, { type: 'tool-input-delta', toolCallId: id, inputTextDelta: delta }];
    }
    const type = event.type === 'text-delta' ? 'text' : 'reasoning';
    if (!this.#shown.has(part)) chunks.push({ type: `${type}-start`, id });
    this.#shown.set(part, { type });
    return [...chunks, { type: event.type, id, delta }];
  }

  /** A live viewer may have got parts in another order than the recorded one, or a call that was never finished. */
  matches(answer: PreviewedAnswer): boolean {
    const recorded = visibleParts(answer);
    return [...this.#shown.keys()].every((part, index) => recorded[index]?.[0] === part);
  }

  /** Completes the parts, and gives the calls among them by their ids. */
  finish(answer: PreviewedAnswer): { chunks: UIMessageChunk[]; calls: Map<string, Call> } {
    const calls = new Map<string, Call>();
    const chunks = visibleParts(answer).flatMap(([number, part]): UIMessageChunk[] => {
      const id = partIdOf(this.stepId, number);
      if (part.type === 'tool-call') {
        const { toolName, input, providerExecuted } = part;
        calls.set(id, part);
        return [
          {
            type: 'tool-input-available',
            toolCallId: id,
            toolName,
            input,
            ...(providerExecuted && { providerExecuted }),
          },
        ];
      }
      const { type, text: delta } = part;
      const end: UIMessageChunk = { type: `${type}-end`, id };
      return this.#shown.has(number)
        ? [end]
        : [{ type: `${type}-start`, id }, { type: `${type}-delta`, id, delta }, end];
    });
    const attached = answer.content.flatMap((part, index) => attachment(part, `${this.stepId}.s${index}`));
    return { chunks: [...chunks, ...attached], calls };
  }

  /** Closes the parts as far as they have come. */
  cutOff(errorText: string): UIMessageChunk[] {
    return [...this.#shown].map(([part, { type, toolName = '' }]) => {
      const id = partIdOf(this.stepId, part);
      return type === 'tool-input'
        ? { type: 'tool-input-error', toolCallId: id, toolName, input: {}, errorText }
        : { type: `${type}-end`, id };
    });
  }
}

function visibleParts(answer: PreviewedAnswer): [number, Call | Extract<AnswerPart, { text: string }>][] {
  return partOrderOf(answer).flatMap((index, number): ReturnType<typeof visibleParts> => {
    const part = answer.content[index];
    return part && (part.type === 'tool-call' || ('text' in part && part.text)) ? [[number, part]] : [];
  });
}

function attachment(part: AnswerPart, sourceId: string): UIMessageChunk[] {
  if (part.type === 'file' || part.type === 'reasoning-file') {
    const { type, mediaType, data } = part;
    return [{ type, mediaType, url: `data:${mediaType};base64,${data}` }];
  }
  if (part.type !== 'source') return [];
  if (part.sourceType === 'url') return [{ type: 'source-url', sourceId, url: part.url, title: part.title }];
  const { mediaType, title, filename } = part;
  return [{ type: 'source-document', sourceId, mediaType, title, filename }];
}
