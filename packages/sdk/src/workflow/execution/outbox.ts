import { CancellationScope, sleep, upsertMemo } from '@temporalio/workflow';
import { toRecord } from '../../protocol/stored/records.js';
import { type Fact, FACT_FIELD } from '../../protocol/stored/run-records.js';
import { assertSize, MAX_PAYLOAD_BYTES, SAFE_PAYLOAD_BYTES } from '../../protocol/util/limits.js';
import { byteLength } from '../../protocol/util/values.js';
import type { Flags } from './flags.js';
import type { WorkerQuestions } from './worker-questions.js';

/** All the commands of one workflow task travel in one message, which Temporal limits to 4 MB. */
const MAX_TASK_BYTES = 2_000_000;
const COMMAND_BYTES = 300;

/** A memo is copied to the visibility store, so from the first larger fact on, each is cleared in the same task. */
const MAX_LINGERING_FACT_BYTES = 16_000;

/** The way out of the sandbox. It keeps commands in order, and each task's share of them small enough. */
export class Outbox {
  #queue: Promise<unknown> = Promise.resolve();
  #issuedBytes = 0;
  #deliveredBytes = 0;
  #clearsFacts = false;

  constructor(
    private readonly worker: WorkerQuestions,
    private readonly flags: Flags,
  ) {}

  /**
   * Waits until a command of this size may be issued, which the caller must then do at once.
   * Returns a function to call once the server has evidently taken that command.
   */
  reserve(bytes: number): Promise<() => void> {
    const reserved = this.#queue.then(async () => {
      const issuedBytes = this.#issuedBytes;
      const pendingBytes = issuedBytes - this.#deliveredBytes;
      if (this.flags.isOn('pause', pendingBytes > 0 && pendingBytes + bytes > MAX_TASK_BYTES)) {
        await CancellationScope.nonCancellable(() => sleep(1, { summary: 'Spread out large payloads' }));
        this.#markDelivered(issuedBytes);
      }
      const upTo = (this.#issuedBytes += bytes + COMMAND_BYTES);
      return () => this.#markDelivered(upTo);
    });
    this.#queue = reserved;
    return reserved;
  }

  /**
   * Writes a fact into history, as an update of the memo: unlike a local activity's marker, that needs no
   * round trip to the worker and keeps its place among the other commands.
   *
   * @param alongside Runs in the same instant, for state that readers of history must be able to mirror.
   */
  record(fact: Fact, subject = 'A step', alongside?: () => void): Promise<void> {
    const record = toRecord(fact, subject);
    const bytes = byteLength(record);
    return this.reserve(Math.min(bytes, MAX_PAYLOAD_BYTES)).then(() => {
      upsertMemo({ [FACT_FIELD]: record });
      this.#clearsFacts ||= this.flags.isOn('clear', bytes > MAX_LINGERING_FACT_BYTES);
      if (this.#clearsFacts) upsertMemo({ [FACT_FIELD]: null });
      alongside?.();
    });
  }

  /** Resolves when all that was handed over so far has been issued. */
  async drain(): Promise<void> {
    await this.reserve(0);
  }

  /** Throws unless each value fits in a payload. Returns their total size in history. */
  async fit(values: unknown[], subject: string): Promise<number> {
    let sizes = values.map(byteLength);
    if (this.flags.isOn('measure', Math.max(...sizes) > SAFE_PAYLOAD_BYTES)) {
      sizes = await this.worker.ask('measure', { texts: values.map((value) => JSON.stringify(value) ?? '') });
      assertSize(subject, Math.max(...sizes), MAX_PAYLOAD_BYTES);
    }
    return sizes.reduce((sum, size) => sum + size);
  }

  #markDelivered(bytes: number): void {
    this.#deliveredBytes = Math.max(this.#deliveredBytes, bytes);
  }
}
