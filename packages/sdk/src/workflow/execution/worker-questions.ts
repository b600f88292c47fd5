import { CancellationScope, scheduleLocalActivity } from '@temporalio/workflow';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import {
  type ModelQueues,
  type Question,
  questionActivity,
  type Questions,
  type Replies,
} from '../../protocol/stored/questions.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/stored/records.js';
import type { ToolRequest } from '../../protocol/stored/step-records.js';
import { HandOvers, leaveWorker } from './hand-overs.js';

/** Keeps a marker small even if every reply is an error. */
const MAX_BATCH = 50;

/** The worker holds each to its own limit: a local tool to its timeout, an MCP server to its deadline. */
const TIMEOUT = '24h';

const SUMMARIES: Record<Exclude<keyof Questions, 'localTool'>, string> = {
  begin: 'Record the definition',
  planTool: "Check a tool's input and policy",
  finishTool: "Check a tool's output",
  modelQueues: 'Look up rate limits',
  checkAnswer: 'Check the answer',
  measure: 'Measure a payload',
  keepFact: 'Keep a large fact',
  carryOver: 'Read what a child had finished',
  typeAttributes: 'Check search attributes',
  childSpend: "Read a child's spend",
  rehearse: 'Look up a recording',
};

interface Batch {
  name: keyof Questions;
  questions: object[];
  replies: Promise<Stored<Replies<keyof Questions>>>;
}

/**
 * Asks the worker what workflow code cannot know, and has it run local tools. One local activity runs at a time, since two that overlap
 * may finish in another order on replay. Questions of one kind that are asked together share one.
 */
export class WorkerQuestions {
  readonly handOvers = new HandOvers();
  #last: Promise<unknown> = Promise.resolve();
  #gathering?: Batch;
  #modelQueues: ModelQueues = {};
  #openLocalTools = 0;

  get openLocalTools(): number {
    return this.#openLocalTools;
  }

  /** The task queue of a rate-limited model, as the worker last told it. */
  queueOf(model: string): string | undefined {
    return Object.hasOwn(this.#modelQueues, model) ? this.#modelQueues[model] : undefined;
  }

  setModelQueues(queues: ModelQueues): void {
    this.#modelQueues = queues;
  }

  /** Counts a local tool as open until the returned function is called. */
  openLocalTool(): () => void {
    this.#openLocalTools++;
    return () => void this.#openLocalTools--;
  }

  /** A worker that lacks the definition is asked again, until a fixed one answers. */
  async ask<Name extends keyof Questions>(
    name: Name,
    question: Question<Name>,
  ): Promise<ReturnType<Questions[Name]>> {
    for (let round = 0; ; round++) {
      const batch = this.#batchFor(name);
      const index = batch.questions.push(question) - 1;
      const { replies, mustLeave } = fromRecord(await batch.replies) as Replies<Name>;
      const reply = replies[index]!;
      if (!reply.error && round > 0) this.handOvers.settle();
      if (!reply.error) return reply.answer;
      if (!reply.blocked) throw fromErrorRecord(reply.error);
      if (mustLeave) await leaveWorker(reply.error.message);
      await this.handOvers.pause(round, reply);
    }
  }

  #batchFor(name: keyof Questions): Batch {
    if (this.#gathering?.name === name && this.#gathering.questions.length < MAX_BATCH)
      return this.#gathering;
    const questions: object[] = [];
    void Promise.resolve().then(() => (this.#gathering = undefined));
    const replies = this.#last.then(() =>
      CancellationScope.nonCancellable(() =>
        scheduleLocalActivity<Awaited<Batch['replies']>>(
          questionActivity(name),
          [toRecord({ questions, handedOnSinceMs: this.handOvers.sinceMs })],
          {
            summary: name === 'localTool' ? toolNamesIn(questions as ToolRequest[]) : SUMMARIES[name],
            startToCloseTimeout: TIMEOUT,
            retry: { maximumAttempts: 5 },
          },
        ),
      ),
    );
    this.#last = replies.catch(() => {});
    return (this.#gathering = { name, questions, replies });
  }
}

function toolNamesIn(requests: ToolRequest[]): string {
  return requests
    .map(({ step }) => step.name)
    .join(', ')
    .slice(0, 100);
}
