import type { LanguageModelStreamPart, LanguageModelUsage, ProviderMetadata } from 'ai';
import type { AnswerPart } from '../../protocol/api/messages.js';
import {
  partOrderOf,
  type PreviewChunk,
  type PreviewedAnswer,
  type PreviewPart,
} from '../../protocol/api/previews.js';
import { fieldsOf, toPlainJson } from '../../protocol/util/values.js';

type StreamPart<Type> = Extract<LanguageModelStreamPart, { type: Type }>;

/** A part that arrives bit by bit. */
interface Growing extends PreviewPart {
  /** Where it is in the content. A tool's input gets there once the call is complete. */
  index?: number;
  isOpen: boolean;
  previewedLength: number;
}

/** A call as the AI SDK parsed it. */
export interface ParsedCall {
  index: number;
  input: unknown;
  error?: unknown;
}

/** What a tool's schema is made to give the AI SDK, which would otherwise keep only the transformed input. */
export class Validated {
  constructor(
    readonly given: unknown,
    readonly value: unknown,
  ) {}
}

const valueOf = (input: unknown): unknown => (input instanceof Validated ? input.value : input);

/** Puts an answer together from its stream, as `streamText` does, and previews it on the way. */
export class AnswerBuilder {
  readonly content: AnswerPart[] = [];
  readonly calls: ParsedCall[] = [];
  /** The results of tools that the provider ran, by index in the content, as they came. */
  readonly providerResults = new Map<number, StreamPart<'tool-result' | 'tool-error'>>();
  end?: {
    finishReason: string;
    rawFinishReason?: string;
    usage: LanguageModelUsage;
    providerMetadata?: ProviderMetadata;
  };
  /** The usage as the provider sent it, with the fields that its package drops. */
  rawUsage?: unknown;
  previewedLength = 0;

  readonly #parts: Growing[] = [];
  readonly #open = new Map<string, Growing>();

  /** @param callId Makes an id for a call whose own is empty or taken. */
  constructor(
    private readonly preview: (chunk: PreviewChunk) => void,
    private readonly callId: (index: number) => string,
  ) {}

  /** All that was written so far. */
  get partial(): PreviewPart[] {
    return this.#parts.map(({ type, toolName, text }) => ({ type, toolName, text }));
  }

  add(part: LanguageModelStreamPart): void {
    switch (part.type) {
      case 'text-start':
      case 'text-delta':
      case 'text-end':
      case 'reasoning-start':
      case 'reasoning-delta':
      case 'reasoning-end':
        return this.#addText(part);
      case 'tool-input-start':
        return void this.#start(`tool-input:${part.id}`, { type: 'tool-input', toolName: part.toolName });
      case 'tool-input-delta':
        return this.#grow(this.#open.get(`tool-input:${part.id}`), part.delta);
      case 'tool-call':
        return this.#addCall(part);
      case 'tool-result':
      case 'tool-error': {
        if (!part.providerExecuted || (part.type === 'tool-result' && part.preliminary)) return;
        const { toolCallId, toolName, providerMetadata } = part;
        this.providerResults.set(this.content.length, { ...part, input: valueOf(part.input) });
        const output = { type: 'json' as const, value: null };
        return void this.content.push({
          type: 'tool-result',
          toolCallId,
          toolName,
          output,
          providerMetadata,
        });
      }
      case 'tool-approval-request':
        return void this.content.push({
          type: part.type,
          approvalId: part.approvalId,
          toolCallId: part.toolCall.toolCallId,
        });
      case 'file':
      case 'reasoning-file': {
        const { file, ...rest } = part;
        return void this.content.push({ ...rest, data: file.base64, mediaType: file.mediaType });
      }
      case 'source':
      case 'custom':
        return void this.content.push(part);
      case 'raw':
        return void (this.rawUsage = fieldsOf(part.rawValue).usage ?? this.rawUsage);
      case 'model-call-end':
        this.end = part;
    }
  }

  finish(): PreviewedAnswer {
    const { content } = this;
    const inputTexts = this.#parts.flatMap(({ type, index, text }) => {
      const call = type === 'tool-input' && index !== undefined ? content[index] : undefined;
      return call?.type === 'tool-call' && text && text !== JSON.stringify(call.input) ? [[index, text]] : [];
    });
    const partOrder = this.#parts.map(({ index }) => index ?? -1);
    const isNatural = String(partOrder) === String(partOrderOf({ content }));
    return {
      content,
      inputTexts: inputTexts.length > 0 ? Object.fromEntries(inputTexts) : undefined,
      partOrder: isNatural ? undefined : partOrder,
    };
  }

  #addText(part: StreamPart<`${'text' | 'reasoning'}-${'start' | 'delta' | 'end'}`>): void {
    const type = part.type.startsWith('text') ? 'text' : 'reasoning';
    const key = `${type}:${part.id}`;
    let growing = part.type.endsWith('start') ? undefined : this.#open.get(key);
    if (!growing && part.type.endsWith('end')) return;
    growing ??= this.#start(key, { type, index: this.content.push({ type, text: '' }) - 1 });
    const recorded = this.content[growing.index!] as Extract<AnswerPart, { type: typeof type }>;
    if (part.providerMetadata) recorded.providerMetadata = part.providerMetadata;
    if ('text' in part) {
      recorded.text += part.text;
      this.#grow(growing, part.text);
    } else if (part.type.endsWith('end')) {
      growing.isOpen = false;
      this.#open.delete(key);
      for (const later of this.#parts.slice(this.#parts.indexOf(growing))) this.#grow(later, '');
    }
  }

  #addCall(part: StreamPart<'tool-call'>): void {
    const { toolName, providerExecuted, providerMetadata, invalid, error } = part;
    const key = `tool-input:${part.toolCallId}`;
    const growing = this.#open.get(key) ?? this.#start(key, { type: 'tool-input', toolName });
    this.#open.delete(key);
    const index = (growing.index = this.content.length);
    const isTaken = this.content.some(
      (other) => other.type === 'tool-call' && other.toolCallId === part.toolCallId,
    );
    // A call that the provider ran keeps its id, since its result names it.
    const toolCallId =
      providerExecuted || (part.toolCallId && !isTaken) ? part.toolCallId : this.callId(index);
    const parsed = valueOf(part.input);
    // Providers refuse a call whose input is no object, so a malformed one is returned as empty.
    const isMalformed = invalid && (typeof parsed !== 'object' || parsed === null || Array.isArray(parsed));
    const input = isMalformed ? {} : toPlainJson(parsed);
    this.content.push({ type: 'tool-call', toolCallId, toolName, input, providerExecuted, providerMetadata });
    if (!providerExecuted) this.calls.push({ index, input: part.input, error: invalid ? error : undefined });
  }

  #start(key: string, part: Omit<Growing, 'text' | 'isOpen' | 'previewedLength'>): Growing {
    const growing = { ...part, text: '', isOpen: true, previewedLength: 0 };
    this.#parts.push(growing);
    this.#open.set(key, growing);
    return growing;
  }

  #grow(growing: Growing | undefined, delta: string): void {
    if (!growing) return;
    growing.text += delta;
    const part = this.#parts.indexOf(growing);
    const { type, toolName, text, previewedLength } = growing;
    // Text is previewed in the order of its parts, so that the deltas add up to the recorded text.
    const isPending = (earlier: Growing): boolean =>
      earlier.type === 'text' && (earlier.isOpen || earlier.previewedLength < earlier.text.length);
    if (text.length === previewedLength || (type === 'text' && this.#parts.slice(0, part).some(isPending)))
      return;
    const fresh = previewedLength + delta.length === text.length ? delta : text.slice(previewedLength);
    this.preview({ offset: this.previewedLength, part, type, toolName, delta: fresh });
    growing.previewedLength = text.length;
    this.previewedLength += fresh.length;
  }
}
