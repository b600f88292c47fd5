import type { CallSettings, Instructions } from '../../protocol/api/settings.js';
import type { Spend } from '../../protocol/api/usage.js';
import type { Outcome } from '../../protocol/stored/run-records.js';
import type { StepHeader } from '../../protocol/stored/step-records.js';
import type { RegisteredModel } from '../models/model-entry.js';

export interface RehearsedStep {
  workflowId: string;
  step: StepHeader;
  input: unknown;
}

export interface ModelChanges {
  model?: RegisteredModel;
  instructions?: Instructions;
  settings?: CallSettings;
  mustBePriced?: boolean;
}

/**
 * Stands in for the world outside a worker's runs, as an experiment needs. Such a worker runs no tool that
 * this answers for, waits for no idle timer and no approval, and reaches no run outside a run's own tree.
 */
export interface Rehearsal {
  /** `never` keeps the step open until it is stopped. With nothing, the step is really taken. */
  outcomeOf(step: RehearsedStep): Promise<Outcome | 'never' | undefined>;
  /** An error denies the call. */
  approvalOf(step: RehearsedStep): Promise<Outcome>;
  /** Called before each attempt at a model. What it throws fails the step. */
  changesTo(
    call: Omit<RehearsedStep, 'input'> & { definition: string; providerTools: string[] },
  ): ModelChanges;
  /** Called after each attempt at a model. It must not throw. */
  onSpend(spend: Spend): Promise<void>;
}
