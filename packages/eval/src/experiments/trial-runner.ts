import { type Client, type ErrorRecord, nonRetryable, RunTimeoutError } from '@perdure/sdk/client';
import {
  contextOf,
  following,
  fromErrorRecord,
  startTimer,
  toErrorRecord,
  withoutStack,
} from '@perdure/sdk/internal';
import { resultOf } from '../capture/captured-run.js';
import { readRun, type ReadRun } from '../capture/read-run.js';
import type { Case } from '../datasets/case.js';
import { callOf, callsOf } from '../datasets/recorded-calls.js';
import { ExperimentError } from '../errors.js';
import { applyMetric } from '../metrics/apply-metric.js';
import type { Grade, GradeRequest, Sample } from '../metrics/metric.js';
import type { Plan, PlannedVariant } from './plan.js';
import type { Trial } from './results.js';
import { isDivergence, stopsExperiment } from './stand-in.js';
import { judging } from './workflows.js';

const METRIC_TIMEOUT_MS = 5 * 60_000;

export interface TrialRequest {
  runId: string;
  case: Case;
  variant: PlannedVariant;
  /** Whether an earlier attempt may have started the run. */
  isResumed: boolean;
  signal: AbortSignal;
}

/** Runs one variant on one case, and scores it. Asked again, it attaches to the runs that it has started. */
export class TrialRunner {
  readonly #checkedVariants = new Set<PlannedVariant>();

  constructor(
    private readonly plan: Plan,
    private readonly clients: { trials: Client; judges: Client },
  ) {}

  /** Throws where the run says nothing of the variant. `isChanged` is whether the variant changed a call. */
  async run(request: TrialRequest): Promise<{ trial: Trial; isChanged: boolean }> {
    const run = await this.#finish(request);
    const { status, error, steps, usage, costUsd } = run;
    for (const each of [error, ...steps.map((step) => step.error)]) assertNotStopped(each);
    const trial: Trial = {
      runId: run.id,
      status,
      output: resultOf(run),
      error,
      toolCalls: callsOf(steps),
      divergences: steps.filter((step) => isDivergence(step.error)).map(callOf),
      usage,
      costUsd,
      latencyMs: request.isResumed ? undefined : run.latencyMs,
      scores: {},
    };
    const isChanged = this.#wasChanged(request, run);
    if (status === 'completed') trial.scores = await this.#score(request, trial);
    return { trial, isChanged };
  }

  /** A variant that changed nothing would pass for as good as the baseline. */
  #wasChanged({ variant, case: { id } }: TrialRequest, { definition, steps }: ReadRun): boolean {
    const callers = new Set(steps.flatMap((step) => (step.kind === 'model' ? step.definition : [])));
    if (!variant.changes || callers.size === 0) return false;
    const isChanged = callers.has(variant.target ?? definition);
    if (!isChanged && !this.#checkedVariants.has(variant)) {
      contextOf(this.clients.trials).backend.settings.logger.warn(
        `The variant "${variant.name}" changed no call of case "${id}", whose models are called by ` +
          `${[...callers].join(', ')}. Name the one to change as its target.`,
      );
    }
    this.#checkedVariants.add(variant);
    return isChanged;
  }

  async #finish({
    runId: id,
    case: { input: given, userId, ...rest },
    signal,
  }: TrialRequest): Promise<ReadRun> {
    const { setup, program, timeoutMs } = this.plan;
    const client = this.clients.trials;
    const { backend } = contextOf(client);
    const definition = setup.definition ?? rest.definition;
    const kind = definition === undefined ? undefined : kindOf(program, definition);
    if (!definition || !kind) {
      const runnable = program.catalog.names.filter((name) => kindOf(program, name));
      throw nonRetryable(
        new ExperimentError(
          `Case "${rest.id}" ${definition ? `is for "${definition}", which is` : 'names'} no agent or workflow of this code. ` +
            `Give the experiment a definition: ${runnable.join(', ') || 'there is none, so check its runtime and workflowsPath'}.`,
        ),
      );
    }
    const input = typeof given === 'string' && kind === 'agent' ? { message: given } : given;
    await client.start(definition, { id, input, userId });

    // Not the run's own timeout, which would go on counting while this process is down.
    const timedOut = withoutStack(toErrorRecord(new RunTimeoutError(id)));
    const terminate = (): unknown =>
      backend.temporal.workflow
        .getHandle(id)
        .terminate(timedOut.name)
        .catch(() => {});
    const timer = startTimer(terminate, timeoutMs);
    const end = await backend.history.end({ workflowId: id }, signal).finally(() => clearTimeout(timer));
    const run = await readRun(backend, { workflowId: id }, signal);
    if (!run) {
      assertNotStopped(end.error);
      throw nonRetryable(
        new ExperimentError(`"${definition}" cannot start on case "${rest.id}". ${end.error?.message}`),
      );
    }
    return run.error?.message.includes(`terminated (${timedOut.name})`)
      ? { ...run, status: 'failed', error: timedOut }
      : run;
  }

  async #score({ runId, case: given, signal }: TrialRequest, trial: Trial): Promise<Trial['scores']> {
    const { output, toolCalls, divergences, usage, costUsd, latencyMs } = trial;
    const { input, expected, metadata = {}, toolCalls: expectedToolCalls } = given;
    const sample: Sample = {
      input,
      output,
      expected,
      metadata,
      toolCalls,
      expectedToolCalls,
      divergences,
      usage,
      costUsd,
      latencyMs,
    };
    const scores: Trial['scores'] = {};
    for (const [name, metric] of this.plan.metrics) {
      const controller = following(signal);
      const timer = startTimer(
        () => controller.abort(new Error('The metric took more than 5 minutes.')),
        METRIC_TIMEOUT_MS,
      );
      let judgeError: ErrorRecord | undefined;
      const grade = async (request: GradeRequest): Promise<Grade> => {
        const { judges } = this.clients;
        const input = { ...request, model: name };
        const { workflowId } = await judges.start(judging, { id: `${runId}.${name}.judge`, input });
        const end = await contextOf(judges).backend.history.end({ workflowId }, controller.signal);
        if ((judgeError = end.error)) throw fromErrorRecord(judgeError);
        return end.output as Grade;
      };
      const score = await applyMetric(metric, sample, { signal: controller.signal, grade });
      clearTimeout(timer);
      controller.abort();
      // Neither a shutdown nor a spent budget is the metric's error.
      signal.throwIfAborted();
      assertNotStopped(judgeError);
      if (score) scores[name] = score;
    }
    return scores;
  }
}

function kindOf({ catalog, runtime }: Plan['program'], name: string): 'agent' | 'workflow' | undefined {
  return catalog.get(name)?.kind ?? (runtime.registry.has(name) ? 'agent' : undefined);
}

function assertNotStopped(error: ErrorRecord | undefined): void {
  if (error && (stopsExperiment(error) || error.name === 'UnpricedModelError'))
    throw nonRetryable(fromErrorRecord(error));
}
