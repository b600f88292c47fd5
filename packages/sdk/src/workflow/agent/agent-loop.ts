import { workflowInfo } from '@temporalio/workflow';
import { type AgentResult, startItems } from '../../protocol/agent-io.js';
import { estimateTokens, textOf } from '../../protocol/messages.js';
import { toRecord } from '../../protocol/records.js';
import type { AgentCheckpoint, RecordedAgent } from '../../protocol/run-records.js';
import type { Verdict } from '../../protocol/schema.js';
import type { ModelResult } from '../../protocol/step-records.js';
import { totalTokens } from '../../protocol/usage.js';
import { callModel } from '../engine/model-step.js';
import { isHistoryFull, type Run } from '../engine/run.js';
import { Transcript } from '../engine/transcript.js';
import { answerCalls } from './answer-calls.js';
import { compact } from './compact.js';

/** A model and its tools, in turns, until the model has its answer. */
export class AgentLoop {
  readonly #transcript: Transcript;
  #steps: number;
  /** The size of the context, as the provider last counted it plus an estimate of what came since. */
  #tokens: number;
  /** Where the transcript started when it was last found too large to carry over. */
  #tooLargeFrom?: number;

  constructor(
    private readonly run: Run,
    private readonly agent: RecordedAgent,
    input: unknown,
  ) {
    const { instructions, tools, output, settings, ref } = agent;
    const checkpoint = run.envelope.carried?.checkpoint;
    const setup = { instructions, tools, output, settings, agent: ref, summary: checkpoint?.summary };
    this.#transcript = new Transcript(setup, checkpoint?.first);
    this.#transcript.start(startItems(input, run.envelope));
    this.#steps = checkpoint?.steps ?? 0;
    this.#tokens = checkpoint?.tokens ?? estimateTokens([instructions, this.#transcript.items]);
  }

  /** Ends with the agent's result, or with a checkpoint when it is time to continue as new. */
  async go(): Promise<{ output: AgentResult } | { checkpoint: AgentCheckpoint }> {
    try {
      for (;;) {
        const checkpoint = await this.#rollOver();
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
    const { run, agent } = this;
    const transcript = this.#transcript;
    if (agent.compaction && this.#tokens >= agent.compaction.afterTokens) {
      this.#tokens -= await compact(run, agent, transcript, this.#steps);
    }
    const { result, value, stepNumber } = await callModel(run, {
      models: agent.models,
      transcript,
      retry: agent.retry,
      identity: ++this.#steps,
      judge: (answer) => this.#judge(answer),
    });
    this.#tokens = totalTokens(result.spend.usage);
    if (result.calls.length > 0) {
      await answerCalls(run, agent, transcript, result, stepNumber);
      this.#tokens += estimateTokens(transcript.items.at(-1));
    }

    const goesOn = result.calls.length > 0 || result.deferred;
    const finishReason = cutShort(result) ?? (goesOn ? 'max-steps' : 'stop');
    if (finishReason === 'max-steps' && this.#steps < agent.maxSteps) return undefined;
    return {
      reply: textOf(result.content),
      output: value,
      finishReason,
      steps: this.#steps,
      ...run.ledger.spend,
    };
  }

  /** On the worker, which records the verdict: a schema that is edited later cannot change it. */
  async #judge(result: ModelResult): Promise<Verdict> {
    if (cutShort(result)) return { value: undefined };
    return this.run.worker.ask('checkAnswer', { agent: this.agent.ref, text: textOf(result.content) });
  }

  async #rollOver(): Promise<AgentCheckpoint | undefined> {
    const { first, items, setup } = this.#transcript;
    if (!workflowInfo().continueAsNewSuggested || !this.run.hasStepped) return undefined;
    if (this.#tooLargeFrom === first && !isHistoryFull()) return undefined;
    const { agent } = this;
    const checkpoint = {
      agent,
      steps: this.#steps,
      first,
      items,
      summary: setup.summary,
      tokens: this.#tokens,
    };
    try {
      const envelope = { ...this.run.envelope, carried: { ...this.run.carry(), checkpoint } };
      await this.run.outbox.fit([toRecord(envelope)], `The transcript of run "${this.run.id}"`);
      return checkpoint;
    } catch (error) {
      // The run can go on in this execution for as long as its history has room.
      if (isHistoryFull()) throw error;
      this.#tooLargeFrom = first;
      return undefined;
    }
  }

  /** So that the transcript can be read whole, also where no model saw its end. */
  async #recordUnsent(): Promise<void> {
    const fact = { type: 'messages' as const, ...this.#transcript.unsent };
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

function cutShort({ finishReason }: ModelResult): 'length' | 'content-filter' | undefined {
  return finishReason === 'length' || finishReason === 'content-filter' ? finishReason : undefined;
}
