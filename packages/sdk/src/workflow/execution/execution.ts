import { workflowInfo } from '@temporalio/workflow';
import type { ModelQueues } from '../../protocol/stored/questions.js';
import type { Carried, Envelope } from '../../protocol/stored/run-records.js';
import { MAX_HISTORY_BYTES, MAX_HISTORY_EVENTS } from '../../protocol/util/limits.js';
import { Steering } from '../run/steering.js';
import { Outbox } from './outbox.js';
import { Topics } from './topics.js';
import { WorkerQuestions } from './worker-questions.js';

/** One Temporal execution, and what its runs share. It has one run, or one for each turn of a session or service. */
export class Host {
  readonly workflowId = workflowInfo().workflowId;
  readonly name = workflowInfo().workflowType;
  readonly worker = new WorkerQuestions();
  readonly outbox = new Outbox(this.worker);
  readonly topics: Topics;
  readonly steering: Steering;
  modelQueues: ModelQueues = {};
  localToolsRunning = 0;
  lastStep: number;

  constructor(readonly envelope: Envelope) {
    const { carried } = envelope;
    this.lastStep = carried?.lastStep ?? 0;
    this.topics = new Topics(this.outbox, carried);
    this.steering = new Steering(carried);
  }

  /** Whether this execution has made a step of its own, rather than reusing those of a failed try. */
  get hasStepped(): boolean {
    return this.lastStep > (this.envelope.carried?.lastStep ?? 0);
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
        lastStep: this.lastStep,
        signals: this.steering.signals,
        tries: this.envelope.carried?.tries ?? [],
        topics: this.topics.state,
        isPolled: this.topics.isPolled || undefined,
        ...carried,
      },
    };
  }
}
