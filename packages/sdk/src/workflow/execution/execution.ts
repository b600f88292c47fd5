import { workflowInfo } from '@temporalio/workflow';
import { LimitExceededError } from '../../protocol/errors/index.js';
import type { Carried, Envelope } from '../../protocol/stored/run-records.js';
import { idProblem, MAX_HISTORY_BYTES, MAX_HISTORY_EVENTS } from '../../protocol/util/limits.js';
import { Flags } from './flags.js';
import { Outbox } from './outbox.js';
import { SignalQueue } from './signal-queue.js';
import { Topics } from './topics.js';
import { workerInfo } from './worker-info.js';
import { WorkerQuestions } from './worker-questions.js';

/** One Temporal execution, and what its runs share. It has one run, or one for each turn of a session or service. */
export class Execution {
  readonly workflowId = workflowInfo().workflowId;
  readonly name = workflowInfo().workflowType;
  readonly worker = new WorkerQuestions();
  readonly flags = new Flags();
  readonly outbox = new Outbox(this.worker, this.flags);
  readonly topics: Topics;
  readonly signals: SignalQueue;
  #lastStep: number;

  constructor(readonly envelope: Envelope) {
    const { carried } = envelope;
    this.#lastStep = carried?.lastStep ?? 0;
    this.topics = new Topics(this.outbox, carried);
    this.signals = new SignalQueue(carried?.signals);
  }

  /** Throws `LimitExceededError` for an id or a name that the server would refuse, which would block the run. */
  assertIdsFit(...ids: string[]): void {
    const problem = ids.map((id) => idProblem(id, workerInfo())).find(Boolean);
    if (this.flags.isOn('long-id', problem !== undefined))
      throw new LimitExceededError(problem ?? 'An id was too long for the Temporal server.');
  }

  nextStepNumber(): number {
    return ++this.#lastStep;
  }

  /** Whether this execution has made a step of its own, rather than reusing those of a failed try. */
  get hasStepped(): boolean {
    return this.#lastStep > (this.envelope.carried?.lastStep ?? 0);
  }

  get isFull(): boolean {
    const { historyLength, historySize } = workflowInfo();
    return historyLength > MAX_HISTORY_EVENTS || historySize > MAX_HISTORY_BYTES;
  }

  /** The envelope of the next execution. */
  next(carried: Pick<Carried, 'spend'> & Partial<Carried>): Envelope {
    return {
      ...this.envelope,
      carried: {
        lastStep: this.#lastStep,
        signals: this.signals.unread,
        tries: this.envelope.carried?.tries ?? [],
        topics: this.topics.state,
        isPolled: this.topics.isPolled || undefined,
        ...carried,
      },
    };
  }
}
