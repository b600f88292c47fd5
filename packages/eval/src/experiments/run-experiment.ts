import { canonical } from '../canonical.js';
import { ExperimentError } from '../errors.js';
import { drive, type Stores } from './drive.js';
import type { StoredExperiment } from './experiment-store.js';
import type { Experiment } from './experiment.js';
import { newExperimentId } from './names.js';
import { type Plan, planOf } from './plan.js';

/** Starts an experiment or goes on with it, and returns its id once it has completed or spent its budget. */
export async function runExperiment(stores: Stores, experiment: Experiment): Promise<string> {
  const plan = await planOf(experiment);
  const { id = newExperimentId(), budget, thresholds } = experiment;
  const { experiments, datasets } = stores;
  const dataset = await datasets.find(experiment.dataset);
  await experiments.create(id, dataset.id, plan.setup);
  const stored = await experiments.find(id);
  // A bare name goes on with the version that it started on.
  const isSameDataset = stored.datasetId === dataset.id || stored.info.dataset.name === experiment.dataset;
  assertSame(stored, plan, isSameDataset);

  if (stored.info.status === 'completed') {
    const { logger = console } = experiment;
    logger.warn(
      `The experiment "${id}" was completed before, so nothing ran now. For today's code, give another id.`,
    );
  } else {
    await experiments.update(id, 'open', { budget, thresholds });
    const stop = await drive(stores, stored, plan, experiment);
    if (stop?.name === 'BudgetExceededError') {
      await experiments.update(id, 'over-budget', { budget, thresholds });
      return id;
    }
    if (stop) throw new ExperimentError(`The experiment "${id}" has stopped. ${stop.message}`);
    assertChanging(plan, await experiments.changingVariants(id));
  }
  await experiments.update(id, 'completed', { budget, thresholds });
  return id;
}

function assertSame({ info, setup }: StoredExperiment, plan: Plan, isSameDataset: boolean): void {
  const keys = Object.keys(plan.setup) as (keyof typeof setup)[];
  const changed = keys.filter((key) => canonical(setup[key]) !== canonical(plan.setup[key]));
  const differences = isSameDataset ? changed : ['dataset', ...changed];
  if (differences.length === 0) return;
  throw new ExperimentError(
    `The experiment "${info.id}" was started with other ${differences.join(' and ')}, so its results would not ` +
      'be comparable. Give this one another id.',
  );
}

function assertChanging({ variants }: Plan, changing: string[]): void {
  const idle = variants.find(({ name, changes }) => changes && !changing.includes(name));
  if (!idle) return;
  throw new ExperimentError(
    `The variant "${idle.name}" changed nothing, since ${idle.target ? `"${idle.target}"` : 'its definition'} ` +
      'called no model in any case. Check its target, and the errors that "perdure-eval report" shows.',
  );
}
