import { CancellationScope, scheduleLocalActivity, sleep, upsertMemo } from '@temporalio/workflow';
import { fromErrorRecord } from '../../protocol/error-record.js';
import { PayloadTooLargeError } from '../../protocol/errors.js';
import { MAX_PAYLOAD_BYTES, SAFE_PAYLOAD_BYTES } from '../../protocol/limits.js';
import { type Question, questionActivity, type Questions, type Reply } from '../../protocol/questions.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/records.js';
import { type Fact, FACT_FIELD } from '../../protocol/run-records.js';
import { byteLength } from '../../protocol/values.js';

/** All the commands of one workflow task travel in one message, which Temporal limits to 4 MB. */
const MAX_TASK_BYTES = 2_000_000;
const COMMAND_BYTES = 300;

/** A memo is copied to the visibility store, so a larger fact is cleared again in the same task. */
const MAX_LINGERING_FACT_BYTES = 2_000;

/** The way out of the sandbox. It keeps commands in order, and each task's share of them small enough. */
export class Outbox {
  #queue: Promise<unknown> = Promise.resolve();
  #questions: Promise<unknown> = Promise.resolve();
  #issuedBytes = 0;
  #deliveredBytes = 0;

  /**
   * Waits until a command of this size may be issued, which the caller must then do at once.
   * Gives a function to call once the server has evidently taken that command.
   */
  turn(bytes: number): Promise<() => void> {
    const turn = this.#queue.then(async () => {
      const pendingBytes = this.#issuedBytes - this.#deliveredBytes;
      if (pendingBytes > 0 && pendingBytes + bytes > MAX_TASK_BYTES) {
        const issuedBytes = this.#issuedBytes;
        await CancellationScope.nonCancellable(() => sleep(1, { summary: 'Spread out large payloads' }));
        this.#deliveredBytes = Math.max(this.#deliveredBytes, issuedBytes);
      }
      const upTo = (this.#issuedBytes += bytes + COMMAND_BYTES);
      return () => void (this.#deliveredBytes = Math.max(this.#deliveredBytes, upTo));
    });
    this.#queue = turn;
    return turn;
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
    return this.turn(Math.min(bytes, MAX_PAYLOAD_BYTES)).then(() => {
      upsertMemo({ [FACT_FIELD]: record });
      if (bytes > MAX_LINGERING_FACT_BYTES) upsertMemo({ [FACT_FIELD]: null });
      alongside?.();
    });
  }

  /** Resolves when all that was handed over so far has been issued. */
  async drain(): Promise<void> {
    await this.turn(0);
  }

  /** Throws unless each value fits in a payload. Gives their total size in history. */
  async fit(values: unknown[], subject: string): Promise<number> {
    let sizes = values.map(byteLength);
    if (Math.max(...sizes) > SAFE_PAYLOAD_BYTES) {
      sizes = await this.ask('measure', { texts: values.map((value) => JSON.stringify(value) ?? '') });
    }
    const largest = Math.max(...sizes);
    if (largest > MAX_PAYLOAD_BYTES) throw new PayloadTooLargeError(subject, largest, MAX_PAYLOAD_BYTES);
    return sizes.reduce((sum, size) => sum + size);
  }

  /** Asks the worker. One that lacks the definition is asked again until a fixed one answers. */
  async ask<Name extends keyof Questions>(
    name: Name,
    question: Question<Name>,
    subject?: string,
  ): Promise<ReturnType<Questions[Name]>> {
    const record = toRecord(question, subject);
    for (let round = 0; ; round++) {
      const reply = fromRecord(await this.#askOnce<Name>(name, record));
      if (!reply.error) return reply.answer;
      if (!reply.blocked) throw fromErrorRecord(reply.error);
      await waitForFixedWorker(round, reply.error.message);
    }
  }

  /** One at a time: local activities that overlap may finish in another order on replay. */
  #askOnce<Name extends keyof Questions>(name: Name, record: unknown): Promise<Stored<Reply<Name>>> {
    const reply = this.#questions.then(() =>
      CancellationScope.nonCancellable(() =>
        scheduleLocalActivity<Stored<Reply<Name>>>(questionActivity(name), [record], {
          startToCloseTimeout: '2m',
          retry: { maximumAttempts: 5 },
        }),
      ),
    );
    this.#questions = reply.catch(() => {});
    return reply;
  }
}

/** The pause grows with the time already waited, so that weeks of waiting take little history. */
export function waitForFixedWorker(round: number, why: string): Promise<void> {
  const delayMs = Math.min(1_000 * 1.2 ** round, 6 * 3_600_000);
  return sleep(Math.round(delayMs), { summary: `Blocked: ${why.slice(0, 80)}` });
}
