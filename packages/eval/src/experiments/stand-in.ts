import { ApprovalDeniedError, type ErrorRecord } from '@perdure/sdk/client';
import { type Outcome, toErrorRecord } from '@perdure/sdk/internal';
import type { ModelChanges, Rehearsal, RehearsedStep } from '@perdure/sdk/internal/worker';
import { canonical } from '../canonical.js';
import type { Case, RecordedCall } from '../datasets/case.js';
import { callOf, needsRecording, wasStopped } from '../datasets/recorded-calls.js';
import { ExperimentError } from '../errors.js';
import type { Meter } from './meter.js';
import { parseTrialId } from './names.js';
import type { Plan } from './plan.js';

const DIVERGENCE: ErrorRecord = {
  name: 'DivergenceError',
  message: 'This call has no recorded result, so it did not run.',
};

export const isDivergence = (error?: ErrorRecord): boolean =>
  error?.name === DIVERGENCE.name || error?.reason === DIVERGENCE.message;

/** Whether the error is the experiment's own. It says nothing of the variant, so its run must not count. */
export const stopsExperiment = (error?: { name: string; stopsExperiment?: unknown }): boolean =>
  error?.stopsExperiment === true;

const stopping = (error: unknown): Error => Object.assign(error as Error, { stopsExperiment: true });

/** Where a trial's steps get their results. */
export interface Recordings {
  caseAt(position: number): Promise<Case>;
  /** Numbers a trial's steps that make the same call, from 1. A step that asks again gets the same number. */
  numberOf(trialId: string, call: string, stepId: string): Promise<number>;
}

/** The world as an experiment's runs meet it: recordings in place of tools, and each variant's changes. */
export class StandIn implements Rehearsal {
  /** The names in `liveTools` and `matchByName` that no step has had so far. */
  readonly unmetNames: Set<string>;

  constructor(
    private readonly plan: Plan,
    private readonly meter: Meter,
    private readonly recordings: Recordings,
  ) {
    this.unmetNames = new Set([...plan.setup.liveTools, ...plan.setup.matchByName]);
  }

  async outcomeOf(rehearsed: RehearsedStep): Promise<Outcome | 'never' | undefined> {
    const { kind, name } = rehearsed.step;
    if ((kind === 'tool' || kind === 'exec') && this.#isLive(name)) return undefined;
    const recording = await this.#recordingOf(rehearsed);
    if (recording && wasStopped(recording)) return 'never';
    if (recording) return recording.error ? { error: recording.error } : { output: recording.output };
    // A child may get its signal from its parent.
    if (kind === 'sleep' || (kind === 'signal' && !trialOf(rehearsed).isRoot)) return undefined;
    return needsRecording(kind) ? { error: DIVERGENCE } : { output: undefined };
  }

  /** Nobody is there to ask, so a live tool may run only as often as the very same call ran before. */
  async approvalOf(rehearsed: RehearsedStep): Promise<Outcome> {
    const { name } = rehearsed.step;
    if (!this.#isLive(name)) return { output: undefined };
    const recording = await this.#recordingOf(rehearsed, true);
    if (!recording) return { error: toErrorRecord(new ApprovalDeniedError(name, DIVERGENCE.message)) };
    const isRefused = recording.error?.name === 'ApprovalDeniedError' || wasStopped(recording);
    return isRefused
      ? { error: { ...recording.error!, name: 'ApprovalDeniedError' } }
      : { output: undefined };
  }

  changesTo({
    workflowId,
    step,
    definition,
    providerTools,
  }: Parameters<Rehearsal['changesTo']>[0]): ModelChanges {
    try {
      this.meter.assertFunded();
      const unasked = providerTools.find((name) => !this.#isLive(name));
      if (unasked) {
        throw new ExperimentError(
          `The provider runs the tool "${unasked}" of "${definition}" itself, so no recording can stand in for it. ` +
            'Name it in liveTools.',
        );
      }
    } catch (error) {
      throw stopping(error);
    }
    const trial = parseTrialId(workflowId);
    const variant = trial && this.plan.variants[trial.key[1]];
    const isTarget = variant?.target === undefined ? trial?.isRoot : variant.target === definition;
    return {
      ...(isTarget && step.kind === 'model' && variant?.changes),
      mustBePriced: this.meter.budget.maxCostUsd !== undefined,
    };
  }

  onSpend: Rehearsal['onSpend'] = (spend) => this.meter.add(spend);

  #isLive(name: string): boolean {
    return this.#isAmong(name, this.plan.setup.liveTools);
  }

  /** `server/*` names all of an MCP server's tools. */
  #isAmong(name: string, names: string[]): boolean {
    const spellings = name.includes('/') ? [name, `${name.split('/')[0]}/*`] : [name];
    for (const spelling of spellings) this.unmetNames.delete(spelling);
    return spellings.some((spelling) => names.includes(spelling));
  }

  /** The nth call that is the same, in the whole trial, gets the nth recording. The last one repeats, unless `isStrict`. */
  async #recordingOf(rehearsed: RehearsedStep, isStrict = false): Promise<RecordedCall | undefined> {
    const { workflowId, step, input } = rehearsed;
    const trial = trialOf(rehearsed);
    try {
      const { toolCalls = [] } = await this.recordings.caseAt(trial.key[0]);
      const wanted = canonical(callOf({ ...step, input }).input);
      const named = toolCalls.filter(({ kind = 'tool', name }) => kind === step.kind && name === step.name);
      const same = named.filter((call) => canonical(call.input) === wanted);
      const isLoose = this.#isAmong(step.name, this.plan.setup.matchByName);
      const fitting =
        same.length > 0 || isStrict ? same : named.filter((call) => isLoose || call.input === undefined);
      if (fitting.length <= (isStrict ? 0 : 1)) return fitting[0];
      const group = `${toolCalls.indexOf(fitting[0]!)}.${fitting.length}`;
      const number = await this.recordings.numberOf(trial.id, group, `${workflowId}~${step.number}`);
      return fitting[(isStrict ? number : Math.min(number, fitting.length)) - 1];
    } catch (error) {
      throw stopping(error);
    }
  }
}

/** For the worker of the experiment's own workflow: its tools run, and its judges keep to the budget. */
export function forDriver(standIn: StandIn): Rehearsal {
  return {
    outcomeOf: async () => undefined,
    approvalOf: async () => ({ output: undefined }),
    changesTo: (call) => standIn.changesTo(call),
    onSpend: standIn.onSpend,
  };
}

function trialOf({ workflowId, step }: RehearsedStep): NonNullable<ReturnType<typeof parseTrialId>> {
  const trial = parseTrialId(workflowId);
  if (trial) return trial;
  throw new ExperimentError(
    `"${step.name}" did not run, since its run was started through Temporal's own API, and so belongs to no case. ` +
      'Start children with ctx.run().',
  );
}
