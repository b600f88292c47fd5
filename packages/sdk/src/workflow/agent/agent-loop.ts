import { workflowInfo } from '@temporalio/workflow';
import type { AgentResult } from '../../protocol/api/agent-io.js';
import { textOf } from '../../protocol/api/messages.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { AgentCheckpoint, RecordedAgent } from '../../protocol/stored/run-records.js';
import type { CallSetup, ModelResult } from '../../protocol/stored/step-records.js';
import type { Verdict } from '../../protocol/util/schema.js';
import type { Run } from '../run/run.js';
import { callModel } from '../steps/model-step.js';
import type { Transcript } from '../steps/transcript.js';
import { compact } from './compact.js';
import { runCalls } from './run-calls.js';

/** A model and its tools, in rounds, until the model has its answer. */
export class AgentLoop {
  /** Where the model's window started when the transcript was last found too large to carry over. */
  #tooLargeFrom?: number;
  /** A summariser that has failed is not asked again in every round. */
  #mayCompact = true;

  constructor(
    private readonly run: Run,
    private readonly agent: RecordedAgent,
    private readonly transcript: Transcript,
    private steps = 0,
    setup: CallSetup = setupOf(agent),
  ) {
    transcript.setup = setup;
    run.ledger.limitTo(agent.budget);
  }

  /**
   * Ends with the agent's result, or with a checkpoint when it is time to continue as new.
   *
   * @param assertCarriable Throws if the checkpoint is too large to carry over.
   */
  async go(
    assertCarriable: (checkpoint: AgentCheckpoint) => Promise<void>,
  ): Promise<{ output: AgentResult } | { checkpoint: AgentCheckpoint }> {
    try {
      for (;;) {
        const checkpoint = await this.#rollOver(assertCarriable);
        if (checkpoint) return { checkpoint };
        const output = await this.#round();
        if (!output) continue;
        await this.#recordUnsent();
        return { output };
      }
    } catch (error) {
      await this.#recordUnsent();
      throw error;
    }
  }

  async #round(): Promise<AgentResult | undefined> {
    const { run, agent, transcript } = this;
    const round = this.steps++;
    const isLast = (agent.answerAtMaxSteps && this.steps >= agent.maxSteps) || undefined;
    if (this.#mayCompact) this.#mayCompact = await compact(run, agent, transcript, round);
    const { result, value, stepNumber } = await callModel(run, {
      models: agent.models,
      agent: agent.ref,
      transcript,
      retry: agent.retry,
      identity: this.steps,
      isLast,
      compactsAfter: agent.compaction?.afterTokens,
      compact: (refusals) => compact(run, agent, transcript, round, refusals),
      judge: (answer) => this.#judge(answer),
    });
    if (result.calls.length > 0) await runCalls(run, agent, transcript, result, stepNumber);

    // A turn whose user has moved on ends with no further word. A child goes on, to tell what it got done.
    const isLeft = run.approvals.hasDeniedUnattended && !run.execution.envelope.parent;
    // The loop stops when the answer was cut short, when it asks for nothing more, or when `maxSteps` is reached.
    const wantsMore = !cutShort(result) && (result.calls.length > 0 || result.deferred) && !isLeft;
    if (wantsMore && this.steps < agent.maxSteps) return undefined;
    return {
      reply: textOf(result.content),
      output: value,
      finishReason: cutShort(result) ?? (wantsMore || isLast ? 'max-steps' : 'stop'),
      steps: this.steps,
      ...run.ledger.spend,
    };
  }

  /** On the worker, which records the verdict: a schema that is edited later cannot change it. */
  async #judge(result: ModelResult): Promise<Verdict> {
    if (cutShort(result)) return { value: undefined };
    return this.run.execution.worker.ask('checkAnswer', {
      agent: this.agent.ref,
      text: textOf(result.content),
    });
  }

  async #rollOver(
    assertCarriable: (checkpoint: AgentCheckpoint) => Promise<void>,
  ): Promise<AgentCheckpoint | undefined> {
    const { execution, isCancelled } = this.run;
    const { state } = this.transcript;
    if (!workflowInfo().continueAsNewSuggested || !execution.hasStepped || isCancelled) return undefined;
    if (this.#tooLargeFrom === state.from && !execution.isFull) return undefined;
    const checkpoint = { ...state, agent: this.agent, steps: this.steps };
    try {
      await assertCarriable(checkpoint);
      return checkpoint;
    } catch (error) {
      // The run can go on in this execution for as long as its history has room.
      if (execution.isFull) throw error;
      this.#tooLargeFrom = state.from;
      return undefined;
    }
  }

  /** So that the transcript can be read whole, also where no model saw its end. */
  async #recordUnsent(): Promise<void> {
    const fact = { type: 'messages' as const, ...this.transcript.unsent };
    if (fact.add.length === 0) return;
    try {
      await this.run.outbox.fit([toRecord(fact)], 'The last messages');
    } catch {
      // The steps that made them are recorded all the same, and the run's own outcome matters more.
      return;
    }
    await this.run.outbox.record(fact);
  }
}

export function setupOf({ instructions, tools, output, settings }: RecordedAgent): CallSetup {
  return { instructions, tools, output, settings };
}

function cutShort({ finishReason }: ModelResult): 'length' | 'content-filter' | undefined {
  return finishReason === 'length' || finishReason === 'content-filter' ? finishReason : undefined;
}
