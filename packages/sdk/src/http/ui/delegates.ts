import type { UIMessageChunk } from 'ai';
import type { FinalStatus, RunEvent } from '../../protocol/api/events.js';

/** The data of a `data-delegate` part, which is updated in place. */
export interface DelegateProgress {
  runId: string;
  /** The tool part that stands for the call. */
  toolCallId: string;
  name: string;
  status: 'running' | FinalStatus;
  /** The end of what the delegate is writing. Empty once it has ended: its tool part has the result. */
  text: string;
  /** The tool or the delegate that it is waiting for. */
  activity?: string;
}

/** Each update repeats the text, so it is kept short. */
const MAX_TEXT_LENGTH = 500;

/** Sums up each child of the root, with all below it, in one part. */
export class Delegates {
  readonly #open = new Map<string, DelegateProgress>();

  start(runId: string, name: string, toolCallId: string): UIMessageChunk[] {
    return this.#show({ runId, toolCallId, name, status: 'running', text: '' });
  }

  finish(runId: string, status: FinalStatus): UIMessageChunk[] {
    const progress = this.#open.get(runId);
    const chunks = progress ? this.#show({ ...progress, status, text: '', activity: undefined }) : [];
    this.#open.delete(runId);
    return chunks;
  }

  follow(event: RunEvent): UIMessageChunk[] {
    const progress = this.#open.get(event.runId);
    if (!progress) return [];
    switch (event.type) {
      case 'text-delta':
        return this.#show({ ...progress, text: (progress.text + event.delta).slice(-MAX_TEXT_LENGTH) });
      case 'step-reset':
        return this.#show({ ...progress, text: '' });
      case 'step-start':
        return this.#show(
          event.kind === 'model'
            ? { ...progress, text: '', activity: undefined }
            : { ...progress, activity: event.name },
        );
      default:
        return [];
    }
  }

  #show(data: DelegateProgress): UIMessageChunk[] {
    this.#open.set(data.runId, data);
    return [{ type: 'data-delegate', id: data.runId, data }];
  }
}
