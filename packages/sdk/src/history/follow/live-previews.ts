import { Preview, type PreviewChunk } from '../../protocol/api/previews.js';
import type { StreamBus } from '../../stream/stream-bus.js';
import type { ExecutionAddress } from '../source/history-source.js';

/** The answers that one execution's models are writing, as far as the bus has brought them. */
export class LivePreviews {
  readonly #attempts = new Map<string, { preview: Preview; hasLoaded: boolean; reading: AbortController }>();

  constructor(
    private readonly bus: StreamBus,
    private readonly execution: ExecutionAddress,
    private readonly notify: () => void,
  ) {}

  get haveLoaded(): boolean {
    return [...this.#attempts.values()].every(({ hasLoaded }) => hasLoaded);
  }

  of(attemptId: string): Preview | undefined {
    return this.#attempts.get(attemptId)?.preview;
  }

  /** Reads these attempts from now on, and no others. */
  keep(attemptIds: string[]): void {
    const wanted = new Set(attemptIds);
    for (const [attemptId, { reading }] of this.#attempts) {
      if (wanted.has(attemptId)) continue;
      reading.abort();
      this.#attempts.delete(attemptId);
    }
    for (const attemptId of wanted) if (!this.#attempts.has(attemptId)) this.#read(attemptId);
  }

  #read(attemptId: string): void {
    const live = { preview: new Preview(), hasLoaded: false, reading: new AbortController() };
    this.#attempts.set(attemptId, live);
    const receive = (chunks: PreviewChunk[]): void => {
      const hasGrown = chunks.map((chunk) => live.preview.add(chunk)).includes(true);
      if (!hasGrown && live.hasLoaded) return;
      live.hasLoaded = true;
      this.notify();
    };
    this.bus.read({ ...this.execution, attemptId }, receive, live.reading.signal);
  }
}
