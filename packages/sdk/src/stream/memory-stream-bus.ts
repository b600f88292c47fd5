import { appendChunk, type PreviewChunk } from '../protocol/api/previews.js';
import { type AttemptKey, keyOf, type PreviewWriter, type StreamBus } from './stream-bus.js';

interface Channel {
  log: PreviewChunk[];
  readers: Set<(chunks: PreviewChunk[]) => void>;
  isOpen: boolean;
}

/** For a worker and its viewers in one process. It holds only the answers that are being written. */
export class MemoryStreamBus implements StreamBus {
  readonly #channels = new Map<string, Channel>();

  async attach(): Promise<() => Promise<void>> {
    return async () => {};
  }

  /** @internal */
  open(attempt: AttemptKey): PreviewWriter {
    const channel = this.#channelOf(attempt);
    channel.isOpen = true;
    return {
      write: (chunk) => {
        appendChunk(channel.log, chunk);
        for (const receive of channel.readers) receive([chunk]);
      },
      end: () => {
        channel.isOpen = false;
        this.#dropIfUnused(attempt, channel);
      },
    };
  }

  /** @internal */
  read(attempt: AttemptKey, receive: (chunks: PreviewChunk[]) => void, signal: AbortSignal): void {
    if (signal.aborted) return;
    const channel = this.#channelOf(attempt);
    channel.readers.add(receive);
    signal.addEventListener('abort', () => {
      channel.readers.delete(receive);
      this.#dropIfUnused(attempt, channel);
    });
    receive([...channel.log]);
  }

  #channelOf(attempt: AttemptKey): Channel {
    const channel = this.#channels.get(keyOf(attempt)) ?? { log: [], readers: new Set(), isOpen: false };
    this.#channels.set(keyOf(attempt), channel);
    return channel;
  }

  #dropIfUnused(attempt: AttemptKey, { isOpen, readers }: Channel): void {
    if (!isOpen && readers.size === 0) this.#channels.delete(keyOf(attempt));
  }
}
