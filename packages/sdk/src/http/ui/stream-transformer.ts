import type { UIMessageChunk } from 'ai';
import type { AgentResult } from '../../protocol/api/agent-io.js';
import type { EventOf, RunEvent, RunStatus } from '../../protocol/api/events.js';
import type { ToolOutput } from '../../protocol/api/messages.js';
import type { PreviewedAnswer } from '../../protocol/api/previews.js';
import { emptyTree, reduceEvent, type RunTree } from '../../protocol/api/run-tree.js';
import { addSpend, NO_SPEND, type Spend, type Usage } from '../../protocol/api/usage.js';
import type { ErrorRecord } from '../../protocol/errors/index.js';
import { fieldsOf, toPlainJson } from '../../protocol/util/values.js';
import { Answer, partIdOf } from './answer.js';
import { resultOf } from './convert-messages.js';
import { Delegates } from './delegates.js';

export interface StreamTransformerOptions {
  /** By default the id of the run, which is that of the first event. */
  messageId?: string;
  /** What a user reads of a failed run or tool. By default its message, with credentials removed. */
  errorText?: (error: ErrorRecord) => string;
}

/** The metadata of an assistant's message. */
export interface ChatMetadata {
  runId: string;
  status: RunStatus;
  /** Delegates and failed attempts included. */
  usage: Usage;
  costUsd: number;
  /** Why the run failed. */
  errorText?: string;
  /** How far the message has come. The chat handler sets it, and goes on from it after an approval. */
  cursor?: string;
}

const CUT_OFF = 'The call was stopped before it finished.';

/** Turns the events of one run, in order and from its start, into the AI SDK's UI message chunks. */
export class StreamTransformer {
  readonly #options: StreamTransformerOptions;
  readonly #delegates = new Delegates();
  /** The run as it was before the event that is being transformed. */
  #tree!: RunTree;
  #spend = NO_SPEND;
  /** The root's open model steps. */
  readonly #answers = new Map<string, Answer>();
  /** The tool parts that have no result yet. `providerId` is set where the provider runs the call. */
  readonly #calls = new Map<string, { providerId?: string }>();
  /** By open step: its tool part. */
  readonly #callIds = new Map<string, string>();
  readonly #customCounts = new Map<string, number>();
  /** The chunks since the last `start-step`, with their model step, for as long as one may be reset. */
  #sinceStart: [UIMessageChunk, string?][] = [];
  #uiStep?: 'model' | 'approvals';
  #wasJustReset?: string;

  constructor(options: StreamTransformerOptions = {}) {
    this.#options = options;
  }

  transform(event: RunEvent): { events: UIMessageChunk[] } {
    this.#tree ??= emptyTree(event.runId);
    const chunks = event.runId === this.#tree.rootId ? this.#ofRoot(event) : this.#ofDescendant(event);
    if (event.type === 'step-finish' && event.usage) {
      this.#spend = addSpend(this.#spend, { usage: event.usage, costUsd: event.costUsd ?? 0 });
      chunks.push({ type: 'message-metadata', messageMetadata: this.#metadata('running') });
    }
    this.#remember(chunks, 'stepId' in event ? event.stepId : undefined);
    this.#tree = reduceEvent(this.#tree, event);
    return { events: chunks };
  }

  #ofRoot(event: RunEvent): UIMessageChunk[] {
    switch (event.type) {
      case 'run-start': {
        const { messageId = event.runId } = this.#options;
        return [{ type: 'start', messageId, messageMetadata: this.#metadata('running') }];
      }
      case 'run-interrupt':
      case 'run-resume': {
        const status = event.type === 'run-resume' ? 'running' : 'interrupted';
        return [{ type: 'message-metadata', messageMetadata: this.#metadata(status) }];
      }
      case 'step-start':
        if (event.kind === 'model') return this.#startAnswer(event.stepId);
        return event.kind === 'tool' || event.kind === 'run' ? this.#startCall(event) : [];
      case 'text-delta':
      case 'reasoning-delta':
      case 'tool-input-delta':
        return [...this.#startAnswer(event.stepId), ...this.#answers.get(event.stepId)!.grow(event)];
      case 'attempt-failure':
      case 'step-reset': {
        // History keeps no text of a failed attempt, so it goes at once, whether or not another follows.
        const isRepeat = event.type === 'step-reset' && this.#wasJustReset === event.stepId;
        this.#wasJustReset = event.type === 'attempt-failure' ? event.stepId : undefined;
        return isRepeat ? [] : this.#reset(event.stepId);
      }
      case 'step-finish':
        return event.kind === 'model' ? this.#finishAnswer(event) : this.#finishCall(event);
      case 'run-finish':
        return this.#finish(event);
      default:
        return this.#ofAnyRun(event);
    }
  }

  #ofDescendant(event: RunEvent): UIMessageChunk[] {
    if (event.type === 'step-finish') return this.#finishCall(event, false);
    return [...this.#delegates.follow(event), ...this.#ofAnyRun(event)];
  }

  #ofAnyRun(event: RunEvent): UIMessageChunk[] {
    if (event.type === 'approval-request') return this.#askApproval(event);
    if (event.type === 'approval-response') {
      const { approvalId, approved, reason, stepId } = event;
      if (!this.#calls.has(this.#callIds.get(stepId)!)) return [];
      return [{ type: 'tool-approval-response', approvalId, approved, ...(reason && { reason }) }];
    }
    if (event.type !== 'custom') return [];
    const count = (this.#customCounts.get(event.runId) ?? 0) + 1;
    this.#customCounts.set(event.runId, count);
    return [{ type: `data-${event.name}`, id: `${event.runId}.e${count}`, data: toPlainJson(event.data) }];
  }

  /** Model steps that overlap share a UI step, since only the last one can be reset. */
  #startAnswer(stepId: string): UIMessageChunk[] {
    if (this.#answers.has(stepId)) return [];
    const chunks = this.#answers.size === 0 ? this.#startUiStep('model') : [];
    this.#answers.set(stepId, new Answer(stepId));
    return chunks;
  }

  #startUiStep(kind: 'model' | 'approvals'): UIMessageChunk[] {
    const chunks: UIMessageChunk[] = this.#uiStep ? [{ type: 'finish-step' }] : [];
    this.#uiStep = kind;
    return [...chunks, { type: 'start-step' }];
  }

  /** `reset-step` deletes all since `start-step`, so what came from elsewhere is sent again. */
  #reset(stepId: string): UIMessageChunk[] {
    if (!this.#answers.has(stepId)) return [];
    this.#answers.set(stepId, new Answer(stepId));
    this.#sinceStart = this.#sinceStart.filter(([, owner]) => owner !== stepId);
    return [{ type: 'reset-step' }, ...this.#sinceStart.map(([chunk]) => chunk)];
  }

  #remember(chunks: UIMessageChunk[], stepId?: string): void {
    if (this.#answers.size === 0) return void (this.#sinceStart = []);
    const repeated = new Set(
      chunks[0]?.type === 'reset-step' ? this.#sinceStart.map(([chunk]) => chunk) : [],
    );
    for (const chunk of chunks) {
      if (!repeated.has(chunk) && !/-step$|^message-metadata$/.test(chunk.type))
        this.#sinceStart.push([chunk, stepId]);
    }
  }

  #finishAnswer({ stepId, output }: EventOf<'step-finish'>): UIMessageChunk[] {
    const chunks = this.#startAnswer(stepId);
    const answer = output as PreviewedAnswer | undefined;
    if (!answer?.content) chunks.push(...this.#answers.get(stepId)!.cutOff(CUT_OFF));
    else {
      if (!this.#answers.get(stepId)!.matches(answer)) chunks.push(...this.#reset(stepId));
      const finished = this.#answers.get(stepId)!.finish(answer);
      for (const [id, { providerExecuted, toolCallId }] of finished.calls) {
        this.#calls.set(id, providerExecuted ? { providerId: toolCallId } : {});
      }
      chunks.push(...finished.chunks);
      for (const part of answer.content) {
        if (part.type === 'tool-result') chunks.push(...this.#providerResult(part.toolCallId, part.output));
      }
    }
    this.#answers.delete(stepId);
    return chunks;
  }

  #providerResult(providerId: string, output: ToolOutput): UIMessageChunk[] {
    const [toolCallId] = [...this.#calls].find(([, call]) => call.providerId === providerId) ?? [];
    if (toolCallId === undefined) return [];
    this.#calls.delete(toolCallId);
    const result = resultOf(output);
    return result.state === 'output-available'
      ? [{ type: 'tool-output-available', toolCallId, output: result.output }]
      : [{ type: 'tool-output-error', toolCallId, errorText: result.errorText }];
  }

  #startCall({ stepId, kind, name, input, calledBy }: EventOf<'step-start'>): UIMessageChunk[] {
    const partId = calledBy && partIdOf(calledBy.stepId, calledBy.part);
    const isShown = partId !== undefined && this.#calls.has(partId);
    const toolCallId = isShown ? partId : stepId;
    this.#callIds.set(stepId, toolCallId);
    return [
      ...(isShown ? [] : [this.#showCall(stepId, name, input)]),
      ...(kind === 'run' ? this.#delegates.start(stepId, name, toolCallId) : []),
    ];
  }

  #showCall(stepId: string, toolName: string, input: unknown): UIMessageChunk {
    this.#callIds.set(stepId, stepId);
    this.#calls.set(stepId, {});
    return { type: 'tool-input-available', toolCallId: stepId, toolName, input: toPlainJson(input) };
  }

  /**
   * `useChat` sends a response only once all other calls of the last step are finished, which a delegate's
   * is not while it waits. So the approvals from below get a step of their own.
   */
  #askApproval({ approvalId, stepId, toolName, input }: EventOf<'approval-request'>): UIMessageChunk[] {
    const chunks: UIMessageChunk[] = [];
    if (!this.#callIds.has(stepId)) {
      if (this.#uiStep !== 'approvals' && this.#answers.size === 0)
        chunks.push(...this.#startUiStep('approvals'));
      chunks.push(this.#showCall(stepId, toolName, input));
    }
    const toolCallId = this.#callIds.get(stepId)!;

    return [...chunks, { type: 'tool-approval-request', approvalId, toolCallId }];
  }

  #finishCall({ stepId, kind, output, error }: EventOf<'step-finish'>, isRoot = true): UIMessageChunk[] {
    const toolCallId = this.#callIds.get(stepId)!;
    const call = this.#calls.get(toolCallId);
    this.#callIds.delete(stepId);
    // The result of a call that the provider runs comes in its next answer.
    if (!call || (call.providerId !== undefined && !error)) return [];
    this.#calls.delete(toolCallId);
    const isCancelled = error?.name === 'RunCancelledError';
    const chunks =
      isRoot && kind === 'run'
        ? this.#delegates.finish(stepId, isCancelled ? 'cancelled' : error ? 'failed' : 'completed')
        : [];
    const { approvalId, status } = this.#tree.steps.get(stepId) ?? {};
    if (approvalId) chunks.push({ type: 'tool-approval-response', approvalId, approved: false });
    if (approvalId || status === 'denied') chunks.push({ type: 'tool-output-denied', toolCallId });
    else if (!error) chunks.push({ type: 'tool-output-available', toolCallId, output: toPlainJson(output) });
    else
      chunks.push({
        type: 'tool-output-error',
        toolCallId,
        errorText: isCancelled ? CUT_OFF : this.#errorText(error),
      });
    return chunks;
  }

  #finish({ runId, status, output, error }: EventOf<'run-finish'>): UIMessageChunk[] {
    const chunks: UIMessageChunk[] = [
      ...[...this.#answers.values()].flatMap((answer) => answer.cutOff(CUT_OFF)),
      ...[...this.#calls.keys()].map((toolCallId) => ({
        type: 'tool-output-error' as const,
        toolCallId,
        errorText: CUT_OFF,
      })),
    ];
    this.#answers.clear();
    this.#calls.clear();
    const result = isAgentResult(output) ? output : undefined;
    const structured = result ? result.output : output;
    if (structured !== undefined)
      chunks.push({ type: 'data-output', id: `${runId}.output`, data: toPlainJson(structured) });
    if (this.#uiStep) chunks.push({ type: 'finish-step' });
    this.#uiStep = undefined;

    const messageMetadata = this.#metadata(status, result);
    if (status === 'failed') {
      const errorText = this.#errorText(error ?? { name: 'Error', message: 'The run failed.' });
      return [
        ...chunks,
        { type: 'message-metadata', messageMetadata: { ...messageMetadata, errorText } },
        { type: 'error', errorText },
      ];
    }
    const reason = status === 'cancelled' ? 'other' : (result?.finishReason ?? 'stop');
    if (status === 'cancelled') chunks.push({ type: 'abort' });
    return [
      ...chunks,
      { type: 'finish', finishReason: reason === 'max-steps' ? 'tool-calls' : reason, messageMetadata },
    ];
  }

  #metadata(status: RunStatus, recorded?: Spend): ChatMetadata {
    // Rounded, since each reader adds up parallel steps in its own order.
    const { usage, costUsd } = recorded ?? { ...this.#spend, costUsd: +this.#spend.costUsd.toFixed(10) };
    return { runId: this.#tree.rootId, status, usage, costUsd };
  }

  #errorText(error: ErrorRecord): string {
    return this.#options.errorText?.(error) ?? error.message;
  }
}

function isAgentResult(output: unknown): output is AgentResult {
  const { reply, finishReason, usage } = fieldsOf(output);
  return typeof reply === 'string' && typeof finishReason === 'string' && typeof usage === 'object';
}
