import { CancellationScope, sleep, upsertMemo } from '@temporalio/workflow';
import { messageOf } from '../../protocol/stored/error-record.js';
import { fromRecord, toRecord } from '../../protocol/stored/records.js';
import { type Fact, FACT_FIELD } from '../../protocol/stored/run-records.js';
import { assertSize, MAX_PAYLOAD_BYTES, SAFE_PAYLOAD_BYTES } from '../../protocol/util/limits.js';
import { byteLength } from '../../protocol/util/values.js';
import type { Flags } from './flags.js';
import { waitForFixedWorker } from './hand-overs.js';
import { workerInfo } from './worker-info.js';
import type { WorkerQuestions } from './worker-questions.js';

/** All the commands of one workflow task travel in one message, which Temporal limits to 4 MB. */
const MAX_TASK_BYTES = 2_000_000;
const COMMAND_BYTES = 300;

/** What a fact leaves in the memo, which is copied to the visibility store. By it a client checks its encryption key. */
const WIPED = toRecord({});

/** The way out of the sandbox. It keeps commands in order, and each task's share of them small enough. */
export class Outbox {
  #queue: Promise<unknown> = Promise.resolve();
  #issuedBytes = 0;
  #deliveredBytes = 0;
  #wipesFacts = false;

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
    // The question nests it deeper, and must not be what fails at that.
    if (bytes > workerInfo().factBytes) toRecord({ questions: [{ fact }] }, subject);
    let inMemo = record;
    if (this.flags.isOn('keep', bytes > workerInfo().factBytes)) {
      // It holds up the commands behind it, so that the fact keeps its place.
      const copied = fromRecord(record);
      this.#queue = this.#queue.then(async () => {
        if (await this.#keep(copied)) inMemo = toRecord({ type: 'large' });
      });
    }
    return this.reserve(Math.min(bytes, MAX_PAYLOAD_BYTES)).then(() => {
      upsertMemo({ [FACT_FIELD]: inMemo });
      this.#wipesFacts ||= this.flags.isOn('clear', fact.type !== 'turn-start');
      if (this.#wipesFacts) upsertMemo({ [FACT_FIELD]: WIPED });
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

  /** Returns whether a marker now holds the fact. Only a worker with broken codecs fails at that. */
  async #keep(fact: Fact): Promise<boolean> {
    for (let round = 0; ; round++) {
      try {
        return (await this.worker.ask('keepFact', { fact })) !== undefined;
      } catch (error) {
        await CancellationScope.nonCancellable(() => waitForFixedWorker(round, messageOf(error)));
      }
    }
  }

  #markDelivered(bytes: number): void {
    this.#deliveredBytes = Math.max(this.#deliveredBytes, bytes);
  }
}
